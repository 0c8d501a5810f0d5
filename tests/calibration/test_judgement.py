"""What calibration makes of a residual and of a statistic, and which samples it leaves out."""

import numpy as np
import pytest
from scipy import signal, stats

from fdigen import DataError, load
from fdigen.calibration import Recording
from fdigen.calibration.limits.tail import level_for, supported_rate
from fdigen.calibration.limits.tests import EXCESS
from fdigen.calibration.logs import MOST_FITTED, Logs
from fdigen.calibration.report.residuals import diagnose, measure
from tests.support import example

SPEC = load(example("unstable_loop"))
SAMPLES = 8000


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape or SAMPLES)


def data_of(*lengths):
    return Logs(SPEC, [Recording(f"r{i}", noise(i, n, 2)) for i, n in enumerate(lengths)])


def advice(z):
    return " ".join(found.text for found in diagnose(data_of(SAMPLES), z[:, None], 50)[1])


def test_white_noise_draws_no_advice():
    assert not any(advice(noise(seed)) for seed in range(10, 40))


@pytest.mark.parametrize(
    ("z", "words"),
    [
        (noise(1) + 0.2, "deviations above the model"),
        (noise(1) * 1.5, "times the model's"),
        (signal.lfilter([0.9], [1, -0.4], noise(1)), "correlation at lag 1"),
        (signal.lfilter([0.9, 0, 0, 0, 0, 0.4], [1], noise(1)), "dead time"),
        (np.random.default_rng(1).standard_t(3, SAMPLES) / 3**0.5, "tails are heavy"),
        (noise(1) + 0.3 * np.sin(np.arange(SAMPLES) / 100), "slow errors of the model"),
        (np.diff(noise(1, SAMPLES + 1)) / 2**0.5, "follows slow changes"),
        (noise(1) + 0.2 * np.roll(noise(0, SAMPLES, 2)[:, 0], 1), "follows 'u'"),
    ],
)
def test_each_departure_from_white_noise_is_told_apart(z, words):
    assert words in advice(z)


def test_the_measures_have_their_textbook_values_with_samples_missing():
    z = signal.lfilter([1, 0.5], [1], noise(2, 400_000))
    z[1000:1100] = np.nan
    found = measure("y", z, 50)
    assert (found.samples, found.lag, found.block) == (399_900, 1, 50)
    assert (found.variance, found.correlation) == pytest.approx((1.25, 0.4), rel=0.02)
    assert found.block_variance == pytest.approx(1.25 + 49 / 50, rel=0.05)
    assert (found.kurtosis, found.tail_share) == pytest.approx((3, 0.0027), rel=0.1)


@pytest.mark.parametrize("inflation", [1, 10])
def test_an_extrapolated_level_is_safe_but_not_wasteful(inflation):
    exact = inflation * stats.chi2.isf(1e-6, 4)
    draws = inflation * np.random.default_rng(0).chisquare(4, (200, 10_000))
    levels = np.array([level_for(draw, 1e-6, 50, np.inf) for draw in draws])
    assert np.mean(levels >= exact) > 0.9
    assert np.median(levels) < 1.25 * exact


def test_a_rate_within_the_reach_of_the_data_gives_their_quantile():
    draw = np.random.default_rng(0).chisquare(4, 100_000)
    assert level_for(draw, 1e-2, 50, EXCESS) == pytest.approx(stats.chi2.isf(1e-2, 4), rel=0.02)


def test_one_excursion_in_little_data_does_not_make_the_detector_deaf():
    draw = np.random.default_rng(0).chisquare(4, 600)
    draw[250:350] += 25 * np.hanning(100)
    assert 1.2 * draw.max() < level_for(draw, 1e-6, 50, EXCESS) <= 1.5 * draw.max()


def test_no_event_supports_the_rule_of_three():
    assert supported_rate(0, 1000) == pytest.approx(3e-3, rel=0.01)
    assert supported_rate(1, 1000) == pytest.approx(4.744e-3, rel=0.01)


@pytest.mark.parametrize(
    ("lengths", "sizes"),
    [
        ((270,), [90, 90, 90]),
        ((300, 100), [300, 100]),
        ((890, 10), [300, 300, 300]),
        ((50, 400, 100, 300, 200), [400, 350, 300]),
    ],
)
def test_every_sample_is_left_out_exactly_once(lengths, sizes):
    folds = np.array(data_of(*lengths).folds)
    assert np.all(folds.sum(axis=0) == 1) and folds.sum(axis=1).tolist() == sizes


def test_of_a_long_recording_the_start_is_fitted_and_all_is_tested():
    logs = data_of(3 * MOST_FITTED)
    assert logs.fitted.sum() == MOST_FITTED and np.all(np.sum(logs.folds, axis=0) == 1)
    assert all((logs.fitted & ~fold).sum() > MOST_FITTED / 2 for fold in logs.folds)


@pytest.mark.parametrize(
    ("recordings", "message"),
    [
        ([], "at least one"),
        ([noise(0, 20, 2)], "20 samples are too few"),
        ([noise(0, 99, 2)] * 2, "repeats r0"),
        ([noise(0, 99, 2), np.empty((0, 2))], "r1: it holds no value"),
        ([noise(0, 99, 2) * [np.nan, 1]], "'u' has no value"),
        ([noise(0, 99, 2) * [1, 0] + 4], "'y' is 4 throughout"),
        ([noise(0, 99, 3)], "a column for each"),
    ],
)
def test_data_that_cannot_calibrate_are_refused(recordings, message):
    with pytest.raises(DataError, match=message):
        Logs(SPEC, [Recording(f"r{i}", rows) for i, rows in enumerate(recordings)]).require_enough(
            3
        )
