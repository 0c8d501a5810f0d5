"""A state that was saved in other derived coordinates raises no false alarm."""

from dataclasses import replace

import numpy as np
import pytest

from fdigen.design.kalman import whitening
from fdigen.model.discrete import DiscreteModel
from fdigen.model.simulation import Simulation
from tests.support import example_design, interpreted


def halves(design):
    rows = Simulation(design.spec, design.spec.scenarios["healthy"]).run(100, 0)
    return rows[:50], rows[50:]


def handed_over(old, new):
    """The results of a second half that `new` runs: with the marks, and as if they agreed."""
    (first, second), module = halves(new), interpreted(new)
    detector = interpreted(old).Detector()
    detector.run(first)
    saved = detector.save()
    unmarked = saved | {"coordinates": module.Detector().save()["coordinates"]}
    restored = module.Detector.restore(saved)
    assert restored.sample == 50
    return restored.run(second), lambda: module.Detector.restore(unmarked).run(second)


@pytest.mark.parametrize("more_generators", [0, 3])
def test_another_observer_starts_again(more_generators):
    design = example_design("vehicle")
    main = design.observers.main
    flip = -np.eye(len(main.frame.reader))
    other = replace(
        main,
        frame=main.frame.rescaled(flip, np.ones(len(main.frame.tested))),
        gains=flip @ main.gains,
        limit=main.limit + more_generators,
    )
    old = replace(design, observers=replace(design.observers, main=other))
    result, unmarked = handed_over(old, design)
    assert not result.alarm.any()
    assert result.status[0]
    assert not result.status[-1]
    if not more_generators:
        assert unmarked().alarm.any()


def test_another_realization_starts_again():
    design = example_design("servo")
    plant = design.model.plant
    flip = {state: -state for state in plant.state_symbols}
    mirrored = replace(
        plant,
        states=tuple(replace(state, initial=-state.initial) for state in plant.states),
        updates=tuple(-update.xreplace(flip) for update in plant.updates),
        outputs=tuple(output.xreplace(flip) for output in plant.outputs),
    )
    result, unmarked = handed_over(whitening.design(DiscreteModel(mirrored)), design)
    assert not result.alarm.any()
    assert unmarked().alarm.any()
