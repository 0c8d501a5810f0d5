"""The window test against the textbook's, and against known values."""

import numpy as np
import pytest
from scipy import stats

from fdigen.design.derive import derive
from fdigen.errors import DesignError, SpecError
from fdigen.spec.load import load
from tests.c.native import native
from tests.parity.plants import NIEMANN, TANKS, TRIPLEX, VARGA, YUAN, Plant, random_plant


@pytest.mark.parametrize(
    ("plant", "degrees", "threshold", "sizes"),
    [
        (YUAN, 56, 121.35, [0.0613, 0.145, 0.0652, 0.0574, 0.0701, 0.0701, 0.0577, 0.0574]),
        (VARGA, 19, 63.68, [0.0276, 0.0204]),
        (TRIPLEX, 40, 97.65, [0.025] * 3),
        (TANKS, 37, 93.05, [0.0754, 0.0444, 0.0754, 0.0979, 0.074, 0.0754]),
    ],
)
def test_known_thresholds_and_sizes(plant, degrees, threshold, sizes):
    design = plant.design()
    assert design.derived["degrees_of_freedom"] == degrees
    assert design.threshold.value == pytest.approx(threshold, abs=0.006)
    assert list(design.sizes.values()) == pytest.approx(sizes, rel=0.01)


@pytest.mark.parametrize("plant", [YUAN, VARGA, NIEMANN, random_plant(0, 6, 3, 2, radius=1.1)])
def test_the_statistic_is_the_textbooks_through_starts_gaps_and_peaks(plant):
    design, rows = plant.design(window=12), plant.run(110, faults={1: 0.3}, onset=60, load=1)
    rows[30, -1] += 1e7
    rows[70, 0] = rows[72:76, -1] = rows[80, -len(plant.C) :] = np.nan
    module, full = native(design), design.main.degrees
    found = module.Detector().run(rows)
    for k in range(len(rows)):
        statistic, degrees = plant.textbook(rows[max(0, k - 11) : k + 1])
        assert bool(found.status[k] & module.Status.NOT_TESTED) == (k == 80 or not degrees)
        if degrees and k != 80:
            scale = stats.chi2.isf(1e-6, full) / stats.chi2.isf(1e-6, degrees)
            assert found.statistic[k] == pytest.approx(scale * statistic, rel=1e-5), k


def chain(states):
    """Lags in a row: their relations differ by many orders of magnitude."""
    A = np.eye(states, k=1) + np.eye(states, k=-1) - 2.1 * np.eye(states)
    ends = np.eye(states)
    given = {"A": A, "B": ends[:, :1], "C": ends[2::7], "Bd": ends[:, [12]], "Bf": ends[:, [22]]}
    return Plant(given)


@pytest.mark.parametrize(
    "plant", [VARGA, NIEMANN, chain(30), random_plant(1, 30, 5, 2), random_plant(2, 9, 3, 2, 1.05)]
)
def test_loads_and_initial_states_move_the_statistic_by_rounding_only(plant):
    design = plant.design()
    calm, loaded = (plant.run(150, load=size, start=size) for size in (0.0, 1e5))
    found = [native(design).Detector().run(rows).statistic for rows in (calm, loaded)]
    # About a thousand times the data's own rounding, in deviations of the noise.
    assert np.abs(found[1] - found[0]).max() < 1e-13 * np.abs(loaded).max() / 0.01 * 20
    assert 0.6 < found[0][60:].mean() / design.main.degrees < 1.4
    assert np.isfinite(list(design.sizes.values())).all()


@pytest.mark.parametrize("dead", [False, True])
def test_the_stated_rate_holds(dead):
    rows = TANKS.run(60_000)
    rows[:, -1] = np.nan if dead else rows[:, -1]
    found = native(TANKS.design(window=8, false_alarm_rate=0.02)).Detector().run(rows)
    assert 0.02 / 1.2 < found.alarm.mean() < 0.02 * 1.2


def test_an_overflow_starts_the_window_again():
    module, rows = native(VARGA.design()), VARGA.run(60)
    rows[30, -1] = 1e300
    found = module.Detector().run(rows)
    assert found.status[30] & module.Status.NUMERICAL
    assert not found.alarm.any() and found.statistic[35:].all()


def changed(plant, path, value, **detector):
    spec = section = plant.spec(**detector)
    *parents, key = path.split(".")
    for parent in parents:
        section = section[parent]
    section[key] = value
    return spec


REFUSED = {
    "takes every output": Plant(VARGA.given | {"Bd": np.eye(2), "Dd": np.zeros((2, 2))}).spec(),
    "too few readings": YUAN.spec(window=1),
    "limit of 500,000 weights": YUAN.spec(window=10_000),
    "no noise reaches": changed(TRIPLEX, "noise.measurement", {}),
    "constant noise levels.*'u1'": changed(YUAN, "noise.measurement.y1", {"std": "1 + u1^2"}),
    "constant matrices.*'u1'": changed(VARGA, "model.A", [["-u1", 0], [0, -3]]),
    "linear in its states": changed(VARGA, "model.A", [["-x1", 0], [0, -3]]),
    "confirm: 'parity' cannot": YUAN.spec(confirm=3),
    "nothing could be detected": Plant(TRIPLEX.given | {"Bf": [[0], [1]], "Df": [[0]] * 3}).spec(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_done_is_refused(message):
    with pytest.raises((SpecError, DesignError), match=message):
        derive(load(REFUSED[message]))


@pytest.mark.parametrize("method", ["uio", "kitanidis"])
def test_other_methods_name_parity_only_where_it_works(method):
    # The load takes two samples to reach an output.
    late = {"A": [[0.5, 1], [0, 0.5]], "C": [[1, 0]] * 2, "Bd": [[0], [1]], "Df": [[1], [0]]}
    for plant, works in ((late, True), (late | {"Bf": [[0], [1]], "Df": [[0], [0]]}, False)):
        with pytest.raises(DesignError, match="cannot be decoupled") as refusal:
            Plant(plant, time="discrete").design(method=method)
        assert ("'parity'" in str(refusal.value)) == works
