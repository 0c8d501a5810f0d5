"""`method: parity`: a χ² test of a window's relations, and blind ones that name the faults."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from fdigen.design.base import Design, Threshold
from fdigen.design.kalman.thresholds import chi_squared_thresholds, detectable_energy
from fdigen.design.operation.shapes import fault_shapes
from fdigen.design.parity.hypotheses import Faults, Group, bank
from fdigen.design.parity.plant import LinearPlant
from fdigen.design.parity.relations import Relations
from fdigen.design.parity.window import Window
from fdigen.design.parity.written import Written
from fdigen.design.statistical.assumptions import decoupled_disturbances
from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

WINDOW = 20
# A refutation lasts for the episode, so a blind test errs no oftener than this.
BANK_RATE = 1e-6
# In windows: how long an event's diagnosis stays open, and a fresh start's is on trial.
PATIENCE = 2


@dataclass(frozen=True, kw_only=True)
class ParityDesign(Design):
    plant: LinearPlant
    main: Window
    groups: Sequence[Group]
    # By detectable fault: samples from its onset to its first effect on the test.
    delays: dict[str, int]

    @property
    def diagnoses(self) -> list[Faults]:
        return [faults for group in self.groups for faults in group.sets]

    @cached_property
    def tests(self) -> list[Window]:
        """The one that detects, and then the groups'."""
        return [self.main, *(test for group in self.groups for test in group.tests)]

    @cached_property
    def factors(self) -> Floats:
        """For the main test and a blind one, by degrees of freedom: what scales the statistic.

        So one threshold serves all tests, however many readings are lost.
        """
        rate = float(np.clip(self.threshold.rate, 1e-300, 0.5))
        degrees = np.arange(1, self.main.degrees + 1)
        limits = stats.chi2.isf([[rate], [min(rate, BANK_RATE)]], degrees)
        return np.pad(limits[0, -1] / limits, ((0, 0), (1, 0)))


def design(model: DiscreteModel) -> ParityDesign:
    spec, settings = model.plant.spec, model.plant.spec.detector
    plant, relations = LinearPlant.of(model), Relations.of(Written.of(replace(spec, lets={})))
    banked = settings.isolation == "bank" and len(spec.faults) > 1
    length = settings.window
    if (spec.document.get("detector") or {}).get("window") is None:
        spare = max(1, relations.redundancy - banked * settings.most_faults)
        length = max(WINDOW, 2 * (int(np.sum(plant.scales[len(plant.C) :] > 0)) // spare + 1))
    free = decoupled_disturbances(spec)
    main = Window.blind_to(plant, free, length)
    seen = [name for name, shows in zip(spec.faults, relations.seen, strict=True) if shows]
    _require_relations(spec, relations, main, seen)

    lost = plant.usually_lost(2 * length)
    gaussian = not _bounded(model)
    law = f"a chi-squared statistic with {main.degrees} degree(s) of freedom"
    law += "" if gaussian else ", as if the noise were Gaussian"
    threshold, probe = chi_squared_thresholds(spec, main.degrees, law, gaussian and not lost.any())
    groups = bank(plant, relations, main) if banked else [Group(((name,),)) for name in seen]
    sizes = _sizes(main, lost, threshold)
    sizes = {name: size if name in seen else np.inf for name, size in sizes.items()}
    irrefutable = [s for group in groups if banked and not group.tests for s in group.sets]
    blind = f" that is blind to {quoted(free)}" if free else ""
    summary = f"A parity test of the last {length} samples{blind} (Chow and Willsky 1984)."
    if banked:
        summary += " Tests that are blind to each set of faults give the smallest diagnoses."
    return ParityDesign(
        model=model,
        summary=summary,
        threshold=threshold,
        probe=probe,
        event_window=length,
        derived={
            "A": plant.A,
            "C": plant.C,
            "window": length,
            "degrees_of_freedom": main.degrees,
            "irrefutable": [list(faults) for faults in irrefutable],
        },
        sizes=sizes,
        reference_samples=4 * length + 40,
        notes=tuple(_notes(model, irrefutable)),
        warnings=tuple(_findings(spec, sizes, groups if banked else ())),
        plant=plant,
        main=main,
        groups=groups,
        delays={name: _delay(main, name) for name in seen},
    )


def _require_relations(spec: Spec, relations: Relations, main: Window, seen: list[str]) -> None:
    free = quoted(decoupled_disturbances(spec))
    if not relations.redundancy:
        raise (spec.place / "disturbances").impossible(
            f"decoupling {free} takes every output, and leaves nothing to test. Add a sensor, or "
            "give a disturbance a 'bound', so that it counts as noise"
        )
    if not seen:
        raise (spec.place / "faults").impossible(
            f"{quoted(spec.faults)} would upset no relation among the signals, so nothing could be "
            "detected. 'fdigen analyze --structure' says which sensors would help"
        )
    lost = main.plant.usually_lost(main.length)
    if not len(main.spared(lost)):
        raise (spec.place / "detector" / "window").impossible(
            f"{main.length} sample(s) hold too few readings to fix the states and leave something "
            "to test. Lengthen it"
        )


def _sizes(main: Window, lost: np.ndarray, threshold: Threshold) -> dict[str, float]:
    """Found 9 times in 10 by the best single sample's test, for an onset at sample 1."""
    plant, length = main.plant, main.length
    spec, rate = plant.model.plant.spec, max(threshold.rate, 1e-300)
    shapes, responses = fault_shapes(spec, length), main.weights @ plant.typical
    floors = 1e-9 * np.linalg.norm(plant.typical * plant.scales[:, None], axis=0)
    stretch = threshold.value / stats.chi2.isf(min(rate, 0.5), main.degrees)
    smallest, energies = np.full(len(spec.faults), np.inf), {}
    for age in range(length):
        spared = main.spared(lost[age + 1 : age + 1 + length])
        shift = np.linalg.norm(
            spared @ (responses[:, -age - 1 :] * shapes[: age + 1]).sum(axis=1), axis=0
        )
        if (degrees := len(spared)) and degrees not in energies:
            limit = stretch * stats.chi2.isf(min(rate, 0.5), degrees)
            energies[degrees] = detectable_energy(float(limit), degrees)
        shown = shift > floors
        smallest[shown] = np.minimum(
            smallest[shown], energies.get(degrees, 0) ** 0.5 / shift[shown]
        )
    return dict(zip(spec.faults, smallest.tolist(), strict=True))


def _delay(main: Window, fault: str) -> int:
    effects = np.abs(main.weights @ main.plant.directions[fault]).max(axis=(0, 2), initial=0.0)
    return int(np.argmax(effects[::-1] > 1e-9 * effects.max()))


def _bounded(model: DiscreteModel) -> list[str]:
    noises = [noise.name for noise in model.plant.noises if noise.spread.kind == "bound"]
    free = decoupled_disturbances(model.plant.spec)
    return noises + [name for name in model.plant.spec.disturbances if name not in free]


def _notes(model: DiscreteModel, irrefutable: list[Faults]) -> Iterator[str]:
    if bounded := _bounded(model):
        yield f"The bounds of {quoted(bounded)} are read as uniform distributions."
    if irrefutable:
        shown = quoted("+".join(faults) for faults in irrefutable[:6])
        more = f" ({len(irrefutable)} sets in all)" * (len(irrefutable) > 6)
        yield f"No test can refute {shown}{more}: each could explain any data."


def _findings(spec: Spec, sizes: dict[str, float], groups: Sequence[Group]) -> Iterator[str]:
    place = spec.place / "faults"
    for name in (name for name, size in sizes.items() if size == np.inf):
        yield (
            f"{place / name}: '{name}' upsets no relation within the window, and is not detected. "
            "'fdigen analyze --structure' says whether a sensor would help"
        )
    singles = [group for group in groups if len(group.sets[0]) == 1]
    for group in singles:
        names = [name for (name,) in group.sets]
        if len(names) > 1:
            yield (
                f"{place / names[-1]}: {quoted(names)} cannot be told apart, so they are detected "
                "but never named. Add a sensor on which they act differently"
            )
        if not group.tests and len(singles) > 1:
            yield (
                f"{place / names[0]}: the window holds no relation without {quoted(names)}, so "
                "no other fault can be named. Lengthen 'window', or add a sensor"
            )
