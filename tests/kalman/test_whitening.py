"""`method: whitening`, against Apley and Shi's example and against plain filtering."""

import numpy as np
import pytest
from scipy import signal, stats

import fdigen
from fdigen.design.derive import derive
from tests.emit.generated import reference
from tests.model.diagrams import diagram, random_diagram
from tests.support import example, example_design, example_module, interpreted

A1, A2 = [1, -1.8, 0.9], [1, -1, 0.74]
WHITENING = {"method": "whitening", "window": 8, "threshold": 30}
SOURCE = {"sources": {"a": {"std": 1}}}


def designed(source):
    return derive(fdigen.load(source))


def chain(random, shape, first=0.0, second=0.0):
    """The paper's two stages, by SciPy alone."""
    x1 = signal.lfilter([1, -1.2, 0.45], A1, random.standard_normal(shape)) + first
    a2 = np.sqrt(2) * random.standard_normal(shape)
    return signal.lfilter([1, -0.7], A2, x1) + signal.lfilter([1, -0.5], A2, a2) + second


def test_the_papers_factor_variance_and_signatures():
    derived = example_design("armax_chain").derived
    assert derived["factor_numerator"] == pytest.approx(
        [1, -2.09572, 1.521279, -0.368771], abs=1e-6
    )
    assert derived["factor_denominator"] == pytest.approx(np.convolve(A1, A2))
    assert derived["innovation_variance"] == pytest.approx(3.294727, abs=1e-6)
    assert derived["signatures"]["stage1"][:4] == pytest.approx([1, 0.596, 0.387, 0.304], abs=5e-4)
    assert derived["signatures"]["stage2"][:4] == pytest.approx([1, 0.296, 0.738, 0.875], abs=5e-4)
    energies = {"stage1": 6.05, "stage2": 26.45}
    assert derived["signature_energies"] == pytest.approx(energies, abs=5e-3)


def test_the_module_is_the_papers_correlation_receiver():
    module = example_module("armax_chain")
    y = chain(np.random.default_rng(0), 600, second=4.0 * (np.arange(600) >= 500))
    design = module.DESIGN
    e = signal.lfilter(design["factor_denominator"], design["factor_numerator"], y)
    sums = [
        np.convolve(e, f[:n][::-1])[:600] ** 2 / (f[:n] @ f[:n])
        for f in design["signatures"].values()
        for n in range(1, 22)
    ]
    expected = np.max(sums, axis=0) / design["innovation_variance"]
    np.testing.assert_allclose(
        module.Detector().run({"y": y}).statistic[250:], expected[250:], 1e-7
    )


def test_the_papers_rates_at_its_threshold():
    module, runs = example_module("armax_chain"), 2000
    random, step = np.random.default_rng(1), np.arange(221) >= 200
    detector = module.Detector(threshold=13.658)
    healthy = detector.run({"y": chain(random, 1_000_000)}).alarm.mean()
    assert healthy == pytest.approx(0.0037, abs=0.0004)
    lax = module.Detector(threshold=1e-9)
    for index, sizes, detected, named in ((0, (3.9, 0), 0.98, 0.85), (1, (0, 4.0), 1.0, 0.93)):
        found = []
        for y in chain(random, (runs, 221), *(size * step for size in sizes)):
            lax.reset()
            result = lax.run({"y": y}, detail=True)
            found.append([result.statistic[200:220].max() > 13.658, result.leader[219] == index])
        assert np.mean(found, axis=0) == pytest.approx([detected, named], abs=0.025)


def test_magnitudes_are_unbiased_with_the_variance_of_equation_15():
    module, runs = example_module("armax_chain"), 2000
    # So large that the onset and the stage are always right, as (15) assumes.
    records = chain(np.random.default_rng(2), (runs, 221), second=40.0 * (np.arange(221) >= 200))
    last = [module.Detector().run({"y": y}, detail=True) for y in records]
    assert {(result.fault[-1], result.onset[-1]) for result in last} == {("stage2", 200)}
    estimates, deviation = [result.magnitude[-1] for result in last], (3.294727 / 26.45) ** 0.5
    assert np.mean(estimates) == pytest.approx(40, abs=3.5 * deviation / runs**0.5)
    assert np.std(estimates) == pytest.approx(deviation, rel=3.5 / (2 * runs) ** 0.5)
    assert last[0].magnitude_std[-1] == pytest.approx(deviation, rel=1e-3)


def test_gaps_raise_no_false_alarm():
    random = np.random.default_rng(3)
    y = chain(random, 200_000)
    y[random.random(len(y)) < 0.02] = np.nan
    y[5000:5300] = np.nan
    module = example_module("armax_chain")
    assert module.Detector().run({"y": y}).alarm.mean() < 2e-4


@pytest.mark.parametrize(("level", "unit"), [(50, 1), (1e7, 1), (1e5, 1e-9), (1e5, 1e9)])
def test_an_operating_point_and_its_units_leave_the_statistic_alone(level, unit):
    def statistic(level, unit):
        equations = {"y": f"{unit}*(0.1*z^-3/(1 - 0.9/z)*u + (1 - 0.4/z)/(1 - 0.7/z)*a)"}
        module = interpreted(diagram(equations, noise=SOURCE, detector=WHITENING))
        noise = signal.lfilter([1, -0.4], [1, -0.7], np.random.default_rng(4).standard_normal(80))
        result = module.Detector().run({"u": np.full(80, level), "y": unit * (level + noise)})
        assert result.statistic.any()
        assert not result.alarm.any()
        return result.statistic[12:]

    np.testing.assert_allclose(statistic(level, unit), statistic(0.0, 1), rtol=1e-3)


@pytest.mark.parametrize(("order", "outputs"), [(4, 1), (10, 3), (40, 2)])
def test_random_diagrams_are_factored_and_whitened(order, outputs):
    source, spectrum = random_diagram(order + outputs, order, outputs)
    design = designed(source)
    a, b, c, d = design.derived["whitening_filter"].values()
    covariance = design.derived["innovation_covariance"]
    assert len(a) == order
    assert np.abs(np.linalg.eigvals(a)).max() < 1
    for z in np.exp(1j * np.linspace(0, np.pi, 50)):
        factor = np.linalg.inv(c @ np.linalg.solve(z * np.eye(order) - a, b) + d)
        found = factor @ covariance @ factor.conj().T
        assert np.abs(np.linalg.solve(spectrum(z), found) - np.eye(outputs)).max() < 1e-8

    # Noise with that spectrum, made in the frequency domain.
    count, random = 4096, np.random.default_rng(order)
    roots = np.linalg.cholesky([spectrum(z) for z in np.exp(2j * np.pi * np.fft.rfftfreq(count))])
    white = np.fft.rfft(random.standard_normal((count, outputs)), axis=0)
    y = np.fft.irfft(np.einsum("fij,fj->fi", roots, white), axis=0)
    residual = signal.dlsim((a, b, c, d, 1), y)[1]
    e = np.linalg.solve(np.linalg.cholesky(covariance), residual[500:].T)
    lagged = [e[:, lag:] @ e[:, :-lag].T for lag in range(1, 21)]
    assert stats.chi2.sf(np.sum(np.square(lagged)) / e.shape[1], 20 * outputs**2) > 1e-3
    assert e.var() == pytest.approx(1, abs=0.1)

    kalman = designed(source | {"detector": WHITENING | {"method": "glr"}})
    settled = kalman.steady.settling
    rows = np.column_stack([np.zeros(count), y])[: settled + 300]
    np.testing.assert_allclose(
        reference(kalman, rows)["residual"][-20:], residual[: len(rows)][-20:], atol=1e-6
    )


def test_several_outputs_give_a_matrix_numerator():
    source, spectrum = random_diagram(0, 6, 2)
    derived, z = designed(source).derived, np.exp(0.7j)
    above, below = (
        sum(c * z**-i for i, c in enumerate(derived[f"factor_{part}"]))
        for part in ("numerator", "denominator")
    )
    found = above @ derived["innovation_covariance"] @ above.conj().T / abs(below) ** 2
    np.testing.assert_allclose(found, spectrum(z), atol=1e-9)


@pytest.mark.parametrize(
    ("noise", "above", "below", "variance"),
    [
        ("(1 - 0.6/z)/(1 - 1/z)*a", [1, -0.6], [1, -1], 1),
        ("(1 - 0.6/z)/(1 - 1/z)^2*a", [1, -0.6], [1, -2, 1], 1),
        ("(1 - 0.6/z)/(1 - z^-12)*a", [1, -0.6], [1, *[0] * 11, -1], 1),
        ("(1 - 2/z)*a", [1, -0.5], [1], 4),
        ("z^-2/(1 - 0.5/z)*a", [1], [1, -0.5], 1),
        ("(1 - 0.98/z)*a", [1, -0.98], [1], 1),
        ("3*a", [1], [1], 9),
    ],
)
def test_known_factors(noise, above, below, variance):
    source = diagram({"y": f"u/(z - 0.3) + {noise}"}, noise=SOURCE, detector=WHITENING)
    derived = designed(source).derived
    assert derived["factor_numerator"] == pytest.approx(above, abs=1e-9)
    assert derived["factor_denominator"] == pytest.approx(below, abs=1e-9)
    assert derived["innovation_variance"] == pytest.approx(variance)


def test_integrating_noise_may_start_anywhere():
    source = diagram({"y": "u + (1 - 0.6/z)/(1 - 1/z)*a"}, noise=SOURCE, detector=WHITENING)
    a = np.random.default_rng(5).standard_normal(150)
    table = {"u": 0 * a, "y": 1e4 + signal.lfilter([1, -0.6], [1, -1], a)}
    result = interpreted(source).Detector().run(table, detail=True)
    assert not result.alarm.any()
    np.testing.assert_allclose(result.residual[60:, 0], a[60:], atol=1e-8)


@pytest.mark.parametrize(
    ("noise", "cycles"),
    [
        ("(1 - 1/z)*a", "0"),
        ("(1 - 1/z)^3/(1 - 0.5/z)*a", "0"),
        ("(1 + 1/z)*(a + b/(1 - 0.5/z))", "0.5"),
        ("(1 + z^-2)/(1 - 0.5/z)*a", "0.25"),
    ],
)
def test_a_zero_on_the_unit_circle_is_refused(noise, cycles):
    sources = {"sources": {"a": {"std": 1}, "b": {"std": 2}}}
    with pytest.raises(fdigen.DesignError, match=f"zero on the unit circle, at {cycles} cycles"):
        designed(diagram({"y": f"u + {noise}"}, noise=sources, detector=WHITENING))


@pytest.mark.parametrize(
    ("profile", "shape"),
    [
        ("step", np.ones(8)),
        ("impulse", np.eye(8)[0]),
        ("ramp", np.arange(1.0, 9)),
        ("0.5^age", 0.5 ** np.arange(8)),
    ],
)
def test_types_at_one_place_are_told_apart(profile, shape):
    profiles = ["step", "impulse", "ramp", "0.5^age"]
    faults = {f"f{i}": {"state": "x", "profile": p} for i, p in enumerate(profiles)}
    equations = {"x": "u + a", "y": "x/(1 - 0.5/z)"}
    module = interpreted(diagram(equations, noise=SOURCE, faults=faults, detector=WHITENING))
    x = np.random.default_rng(6).standard_normal(48) + np.concatenate([np.zeros(40), 30 * shape])
    result = module.Detector().run({"u": 0 * x, "y": signal.lfilter([1], [1, -0.5], x)})
    assert (result.fault[-1], result.onset[-1]) == (f"f{profiles.index(profile)}", 40)
    assert result.magnitude[-1] == pytest.approx(30, abs=4 / np.linalg.norm(shape))


def test_other_kinds_can_be_whitened():
    loop = designed(example("unstable_loop", method="whitening")).derived
    assert loop["innovation_variance"] == pytest.approx(0.0131809, abs=1e-7)
    tank = {
        "kind": "ode",
        "states": {"h": 1},
        "equations": {"h": "u - sqrt(h)"},
        "outputs": {"y": "h"},
    }
    noise = {"process": {"h": {"std": 0.1}}, "measurement": {"y": {"std": 0.1}}}
    source = diagram({}, model=tank, sample_time=1, noise=noise, detector=WHITENING)
    with pytest.raises(fdigen.SpecError, match=r"time-invariant.*'h'.*'glr', or 'linearize"):
        designed(source)
    derived = designed(source | {"model": tank | {"linearize": {"at": {"u": 2}}}}).derived
    assert derived["factor_denominator"] == pytest.approx([1, -np.exp(-0.25)])


@pytest.mark.parametrize("equation", ["u/(z - 1.3)", "u/(z - 1)", "(u + a)/(z - 1)^2"])
def test_the_factor_is_that_of_the_filter_in_use(equation):
    noise = SOURCE | {"measurement": {"y": {"std": 0.1}}}
    design = designed(diagram({"y": equation}, noise=noise, detector=WHITENING))
    used = design.steady.correction.whitening[0, 0] ** -2
    assert design.derived["innovation_variance"] == pytest.approx(used, rel=1e-3)
