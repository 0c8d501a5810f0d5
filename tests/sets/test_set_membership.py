"""Set membership: the paper's cases, the guarantee at the bounds, and degenerate sets."""

import copy

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

import fdigen
from fdigen.design.derive import derive
from fdigen.design.sets import strips
from fdigen.kernels.sets.consistency import PATIENCE
from fdigen.model.simulation import Simulation
from tests.emit.generated import reference
from tests.support import example, interpreted

NOMINAL = np.array([0.071, 0.7])
BOX = np.array([0.1, 0.15])


def tank(drift=(0, 0), **detector):
    spec = example("four_tank", **detector)
    for unknown, step in zip(spec["unknowns"].values(), drift, strict=True):
        unknown["drift"] = step
    return spec


def tank_run(random, change, samples=6, onset=5, until=None):
    """The paper's (28): rows, regressors, and what they must explain."""
    rows, slopes, targets = [[random.uniform(2, 4), 1.8, 12.4]], [], []
    for k in range(1, samples):
        v1, h3, h1 = rows[-1]
        slopes.append(np.array([-np.sqrt(2 * 981 * h1), 3.33 * v1]) / 28)
        truth = NOMINAL + np.multiply(change, onset <= k < (until or samples))
        targets.append(slopes[-1] @ truth + random.uniform(-0.02, 0.02))
        level = h1 + 0.071 * np.sqrt(2 * 981 * h3) / 28 + targets[-1]
        rows.append([random.uniform(2, 4), 1.8, level])
    return np.array(rows), np.array(slopes), np.array(targets)


def exactly_infeasible(slopes, targets, drift):
    """Whether no path of the unknowns explains the data. The variables are their steps."""
    reached = np.tril(np.ones((len(slopes), len(slopes) + 1)), 1)
    matrix = np.array([np.kron(row, slope) for row, slope in zip(reached, slopes, strict=True)])
    bounds = [*zip(NOMINAL - BOX, NOMINAL + BOX, strict=True)] + [(-d, d) for d in drift] * 5
    limits = np.r_[targets + 0.02, 0.02 - targets]
    return linprog(np.zeros(12), np.vstack([matrix, -matrix]), limits, bounds=bounds).status == 2


@pytest.mark.parametrize(("drift", "change"), [((0, 0), (0.05, 0.1)), (("free",) * 2, (0.15, 0))])
def test_cases_6_1_and_6_3_alarm_at_sample_5(drift, change):
    module, random = interpreted(tank(drift)), np.random.default_rng(0)
    for _ in range(300):
        alarm = module.Detector().run(tank_run(random, change)[0]).alarm
        assert alarm.tolist() == [False] * 5 + [True]


def test_case_6_2_is_as_good_as_the_exact_set():
    drift, found, exact = (0.01, 0.03), [], []
    module, random = interpreted(tank(drift)), np.random.default_rng(0)
    for _ in range(400):
        rows, slopes, targets = tank_run(random, (0.03, 0.05))
        found.append(module.Detector().run(rows).alarm[5])
        exact.append(exactly_infeasible(slopes, targets, drift))
    assert not np.any(np.greater(found, exact))
    assert np.mean(found) >= max(0.8, np.mean(exact) - 0.03)


def linear(unknowns, bounds=(0.1,), **detector):
    """Outputs y0, y1, ... whose regressors are inputs of their own."""
    inputs = [[f"u{j}_{i}" for i in range(len(unknowns))] for j in range(len(bounds))]
    terms = [" + ".join(f"p{i}*{u}" for i, u in enumerate(row)) or "0" for row in inputs]
    return {
        "inputs": [u for row in inputs for u in row],
        "unknowns": {
            f"p{i}": dict(zip(("initial", "bound", "drift"), unknown, strict=True))
            for i, unknown in enumerate(unknowns)
        },
        "model": {"kind": "regression", "outputs": {f"y{j}": t for j, t in enumerate(terms)}},
        "noise": {"equation": {f"y{j}": {"bound": b} for j, b in enumerate(bounds)}},
        "faults": {"bias": {"output": "y0"}},
        "detector": {"method": "set_membership", **detector},
    }


def extreme_run(random, unknowns, bounds, samples):
    """Noise, drift and the start all at their bounds; regressors that stall and vanish."""

    def signs(*shape):
        return random.choice([-1.0, 1.0], shape)

    center, radius = (np.array([unknown[i] for unknown in unknowns]) for i in (0, 1))
    free = np.array([unknown[2] == "free" for unknown in unknowns], dtype=bool)
    drift = np.array([0 if unknown[2] == "free" else unknown[2] for unknown in unknowns])
    steps = drift * np.repeat(signs(samples, len(center)), 7, axis=0)[:samples]
    truth = center + radius * signs(len(center)) + np.cumsum(steps, axis=0) - steps
    truth = np.where(free, center + radius * signs(*truth.shape), truth)
    slopes = random.normal(size=(samples, len(bounds), len(center))) / np.maximum(abs(center), 1e-9)
    slopes[20:35], slopes[40:45] = slopes[20], 0.0
    outputs = np.einsum("kji,ki->kj", slopes, truth) + signs(samples, len(bounds)) * bounds
    return np.hstack([slopes.reshape(samples, -1), outputs]), truth


def random_unknowns(random, size):
    units = 10.0 ** random.integers(-6, 7, size)
    drifts = [
        [0, "free", 0.003 * u, 0.02 * u][random.choice(4, p=[0.4, 0.1, 0.3, 0.2])] for u in units
    ]
    return [(u, u * random.choice([0, 0.5, 3]), d) for u, d in zip(units, drifts, strict=True)]


@pytest.mark.parametrize("seed", range(14))
def test_random_regressions_never_alarm_and_hold_the_truth(seed):
    random = np.random.default_rng(seed)
    unknowns = random_unknowns(random, seed % 7)
    bounds = random.choice([0.0, 0.01, 0.3], 1 + seed % 3)
    design = derive(fdigen.load(linear(unknowns, bounds)))
    rows, truth = extreme_run(random, unknowns, bounds, 90)
    rows[60, 0] = rows[70:73, -1] = np.nan
    module = interpreted(design)
    result = module.Detector().run(rows, detail=True)
    assert not result.alarm.any()
    assert not np.any(result.status & module.Status.NUMERICAL)
    assert np.all((result.lower <= truth) & (truth <= result.upper))

    # What it calls detectable must alarm, with stalled regressors and with none.
    detector = module.Detector()
    for k in (30, 42):
        detector.run(rows[detector.sample : k])
        for sign in (-1, 1):
            pushed = rows[k].copy()
            pushed[-len(bounds)] += sign * (1.001 * result.detectable[k, 0] + 1e-12)
            assert copy.copy(detector).step(*pushed).alarm


@pytest.mark.parametrize(
    ("size", "generators", "rule"),
    [(3, 3, "parallelotope"), (2, 12, "volume"), (4, 12, "volume"), (6, 18, "leverage")],
)
def test_module_matches_numpy_and_the_set_settles(size, generators, rule):
    random, unknowns = np.random.default_rng(1), [(1.0, 1.0, 1e-3)] * (size - 1) + [(1.0, 1.0, 0)]
    design = derive(fdigen.load(linear(unknowns, (0.1, 0.2), generators=generators)))
    assert design.derived["intersection"] == rule
    rows, _ = extreme_run(random, unknowns, (0.09, 0.18), 130)
    rows[100:115, -1] += 20
    result = interpreted(design).Detector().run(rows, detail=True)
    for name, expected in reference(design, rows).items():
        np.testing.assert_allclose(getattr(result, name), expected, atol=1e-6, err_msg=name)
    assert np.median(result.detectable[80:100, 0]) < 0.8


def test_the_cut_has_the_least_volume_of_the_papers_family():
    def volume(generators):
        corners = np.array(np.meshgrid(*[[-1, 1]] * 5)).reshape(5, -1)
        return ConvexHull((generators @ corners).T).volume

    random = np.random.default_rng(0)
    for _ in range(20):
        generators, slopes = random.normal(size=(3, 5)), random.normal(size=3)
        along = slopes @ generators
        error = random.uniform(0.05, 0.6) * np.abs(along).sum()
        family = [generators - np.outer(generators[:, j], along / along[j]) for j in range(5)]
        for j, member in enumerate(family):
            member[:, j] = error / along[j] * generators[:, j]
        _, cut = strips.intersect(np.zeros(3), generators, slopes, 0.0, error, "volume")
        assert volume(cut) == pytest.approx(min(map(volume, [generators, *family])))


def test_drift_with_correlated_regressors_does_not_inflate_the_set():
    design = derive(fdigen.load(example("sewer")))
    rows = Simulation(design.spec, design.spec.scenarios["simulated_storms"]).run(600)
    # The exact feasible set gives about 0.073.
    assert np.median(reference(design, rows)["detectable"][300:]) < 0.12


def test_a_known_parameter_does_not_blind_it():
    spec = tank()
    spec["unknowns"]["a3"] = {"initial": spec["parameters"].pop("a3"), "bound": 0}
    rows = tank_run(np.random.default_rng(0), (0.05, 0.1))[0]
    result = interpreted(spec).Detector().run(rows, detail=True)
    assert result.alarm.tolist() == [False] * 5 + [True]
    assert result.lower[5, 2] == result.upper[5, 2] == 0.071


@pytest.mark.parametrize("drift", [0, 1e-4])
def test_a_collapsed_set_still_shrinks_and_alarms(drift):
    module = interpreted(linear([(0, 1, 0), (0, 1, drift), (0, 1, drift)]))
    # The first sample pins p0 to the edge of its range.
    rows = [[1, 0, 0, 1.1], [1, 1, 0, 1.5], [0, 0, 0, 0.1], [1, 0, 1, 0.5], [1, 1, 1, 1.4]]
    result = module.Detector().run(rows, detail=True)
    assert result.alarm.tolist() == [False] * 4 + [True]
    np.testing.assert_allclose(result.upper[3] - result.lower[3], [0, 0.2, 0.2], atol=1e-3)


def test_variation_is_the_shortest_step_to_the_strip():
    module = interpreted(linear([(0, 1, "free"), (0, 1, "free")], (1.0,)))
    result = module.Detector().run([[3, 4, 0], [3, 4, 13], [3, 4, -13], [0, 0, 2]], detail=True)
    expected = [[0, 0], [0.6, 0.8], [-0.6, -0.8], [np.nan, np.nan]]
    np.testing.assert_allclose(result.variation, expected, atol=1e-8)
    assert (result.events[0].fault, result.events[0].onset) == ("bias", 1)


def test_outputs_that_contradict_only_each_other_alarm():
    module = interpreted(linear([(0, 1, "free")], (0.1, 0.1)))
    assert module.Detector().run([[1, 1, 0.5, 0.6], [1, 1, 0.5, -0.5]]).alarm.tolist() == [0, 1]


def test_a_glitch_costs_nothing_and_a_lasting_change_is_learnt():
    module, random = interpreted(tank()), np.random.default_rng(0)
    rows = tank_run(random, (0.03, 0), 160, onset=60, until=110)[0]
    rows[30, 2] += 5
    result = module.Detector().run(rows, detail=True)
    # The glitch's two samples count towards the first new start.
    lasting = [*range(60, 58 + PATIENCE), *range(110, 110 + PATIENCE)]
    assert np.flatnonzero(result.alarm).tolist() == [30, 31, *lasting]
    np.testing.assert_array_equal(result.lower[31], result.lower[29])
    assert 0.071 < result.lower[109, 0] <= 0.101 <= result.upper[109, 0]
    assert result.lower[-1, 0] <= 0.071 <= result.upper[-1, 0] < 0.101


def test_a_change_past_the_initial_bounds_keeps_alarming():
    rows = [[1, 0.5]] * 5 + [[1, 1.2]] * 4 * PATIENCE
    assert interpreted(linear([(0, 1, 0)])).Detector().run(rows).alarm[5:].all()


def test_conditional_updating_widens_only_when_contradicted():
    rows = [[1, 0.0], [0, 0.0], [0, 0.0], [0, 0.0], [1, 0.23], [1, 0.45]]
    results = {}
    for update in ("always", "conditional"):
        design = derive(fdigen.load(linear([(0, 1, 0.05)], update=update)))
        results[update] = interpreted(design).Detector().run(rows, detail=True)
        np.testing.assert_allclose(
            results[update].upper, reference(design, np.array(rows))["upper"]
        )
    assert not results["always"].alarm.any()
    assert results["conditional"].alarm.tolist() == [False] * 5 + [True]
    np.testing.assert_allclose(results["conditional"].upper[:5, 0], [0.1] * 4 + [0.15], atol=1e-8)
    assert any("gives up the guarantee" in note for note in design.notes)


def test_a_held_input_is_not_tested_and_a_late_start_allows_for_drift():
    module = interpreted(linear([(0, 1, 0.1)]))
    rows = [[np.nan, 0]] * 10 + [[1, 2.05], [np.nan, 50], [1, 2.25], [1, 50]]
    result = module.Detector().run(rows)
    assert np.flatnonzero(result.alarm).tolist() == [13]
    assert result.status[11] == module.Status.MISSING | module.Status.NOT_TESTED


def test_sure_sizes_are_the_papers():
    spec = linear([(2, 0.5, "free")])
    spec["model"]["outputs"]["y0"] = "p0*u0_0[k-2]"
    spec["faults"] |= {
        "shift": {"parameter": "p0"},
        "gain": {"parameter": "p0", "effect": "gain"},
        "late": {"input": "u0_0", "profile": "2*age"},
    }
    spec["scenarios"] = {"steady": {"samples": 50, "signals": {"u0_0": 3}}}
    push = 2 * (3 * 0.5 + 0.1)
    expected = {"bias": push, "shift": push / 3, "gain": push / 4.5, "late": push / 1.5 / 2}
    assert derive(fdigen.load(spec)).sizes == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise": {"equation": {"y0": {"std": 1}}}}, r"equation\.y0\.std: .*method 'glr'"),
        ({"noise": {"measurement": [[1]]}}, "a covariance cannot"),
        ({"disturbances": {"d": {}}}, "cannot decouple.*'suio'"),
        ({"detector": {"method": "set_membership", "generators": 1}}, "at least 2 generators"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(fdigen.SpecError, match=message):
        derive(fdigen.load(linear([(0, 1, 0.1)] * 2) | change))
