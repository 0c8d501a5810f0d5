import numpy as np
import pytest

from fdigen.records.repeats import hold_length

K = np.arange(3000)


def held(values, length):
    return values[(K // length * length).astype(int)]


@pytest.mark.parametrize("length", [1.5, 2, 3.3, 10, 100])
@pytest.mark.parametrize("step", [1e-9, 0.05])
def test_a_held_reading_is_found(length, step):
    values = np.random.default_rng(0).normal(size=len(K)) + np.sin(K / 200)
    assert hold_length(held(np.round(values / step) * step, length)) == pytest.approx(length, 0.1)


def test_a_coarse_sensor_can_be_held_too():
    assert hold_length(held(np.round(np.random.default_rng(0).normal(size=len(K))), 5)) == 5


@pytest.mark.parametrize("noise", [0, 0.05, 0.3, 1, 2, 3, 5, 30])
@pytest.mark.parametrize("motion", [0 * K, K / 10, 20 * np.sin(K / 90), 40 * (K // 100 % 3)])
def test_a_coarse_clipped_or_stuck_sensor_is_not_held(noise, motion):
    values = motion + noise * np.random.default_rng(0).normal(size=len(K))
    assert hold_length(np.round(values)) is None
    if noise:
        assert hold_length(np.minimum(values, np.quantile(values, 0.9))) is None
        assert hold_length(values[np.minimum(K, 300)]) is None
