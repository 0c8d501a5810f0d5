"""Long stretches in which a Kalman filter gets neither inputs nor outputs."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support import interpreted


@cache
def module(**detector):
    return interpreted(
        {
            "inputs": ["u"],
            "model": {
                "kind": "difference",
                "states": {"x": {"initial": 0, "std": 0.1}},
                "equations": {"x": "0.9*x + u[k-2]"},
                "outputs": {"y": "x"},
            },
            "noise": {"process": {"x": {"std": 0.01}}, "measurement": {"y": {"std": 0.01}}},
            "faults": {"bias": {"output": "y"}},
            "detector": {"window": 10, **detector},
        }
    )


def outage(length, later_input):
    """Noise-free rows in which the input changes soon after the outage begins at 50."""
    u = np.where(np.arange(length + 90) < 55, 1.0, later_input)
    rows = np.column_stack([u, lfilter([0, 0, 0, 1], [1, -0.9], u)])
    rows[50 : 50 + length] = np.nan
    return rows


@pytest.mark.parametrize("detector", [{}, {"after_alarm": "track", "confirm": 2}])
def test_inputs_that_moved_unseen_raise_no_alarm(detector):
    rows = outage(101, 2.0)
    rows[-10:, 1] += 1
    result = module(**detector).Detector().run(rows)
    assert result.status[151] & module().Status.WARMING_UP
    assert [event.onset for event in result.events] == [len(rows) - 10]


def test_a_shorter_outage_holds_the_inputs():
    rows, held = outage(100, 2.0), outage(100, 2.0)
    held[50:150, 0] = 1.0
    found, expected = (module().Detector().run(table).statistic for table in (rows, held))
    np.testing.assert_array_equal(found, expected)


def test_a_fault_from_the_outage_is_found_if_the_inputs_stood_still():
    rows = outage(150, 1.0)
    rows[200:, 1] += 1
    assert [event.start for event in module().Detector().run(rows).events] == [200]


def test_a_tracked_fault_outlasts_an_outage():
    rows = outage(101, 1.0001)
    rows[30:, 1] += 1
    result = module(after_alarm="track", confirm=2).Detector().run(rows)
    assert [(event.onset, event.end) for event in result.events] == [(30, None)]
