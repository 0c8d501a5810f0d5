"""A detector that `calibrate` wrote, left running through faults that come and go."""

import numpy as np
import polars as pl
import pytest

import fdigen
from tests.kalman import lag
from tests.support import fdigen as command
from tests.support import shared

# After a fault of the heater rig, its alarms count neither way for so many seconds.
GRACE = 150


def stretches(flags):
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


@pytest.mark.vectorized
def test_the_heater_rig_gives_each_fault_its_own_alarm_and_name(tmp_path):
    rig, fitted = shared("incidents/rig"), tmp_path / "fitted.yaml"
    logs = sorted((rig / "train").iterdir())
    done = command(
        "calibrate", rig / "spec.yaml", *logs, "--fit", "b1,b2,tau1,tau2", "--try", 0, "-o", fitted
    )
    assert done.status == 0, done.err
    module = fdigen.compile(fitted)
    found, covered, right, idle, false_events = [], [], [], [], 0
    for path in sorted((rig / "test").iterdir()):
        log = pl.read_csv(path, infer_schema_length=None)
        result = module.Detector().run(log.select(module.SIGNALS).cast(float))
        truth = np.array(log["truth"].fill_null("").to_list())
        healthy = truth == ""
        for start, end in stretches(truth != ""):
            healthy[end : end + GRACE] = False
            found.append(result.alarm[start:end].any() and not result.alarm[start - 1])
            covered.append(result.alarm[start:end].mean())
            right.append(np.mean([n in truth[start].split("+") for n in result.fault[start:end]]))
        idle += list(result.alarm[healthy])
        false_events += sum(healthy[event.start] for event in result.events)
    assert sum(found) == len(found) == 16
    assert np.mean(covered) >= 0.9 and np.mean(right) >= 0.9
    assert np.mean(idle) < 0.01 and false_events <= 1


@pytest.mark.parametrize("chosen", [{}, {"after_alarm": "continue"}])
def test_calibrate_follows_faults_unless_the_spec_has_chosen(chosen):
    document = lag.spec(["bias_a", "bias_b"], window=20, **chosen)
    log = dict(zip("uab", lag.rows(lag.command(3000), seed=1).T, strict=True))
    spec = fdigen.calibrate(document, [log]).design.spec
    assert spec.detector.after_alarm == ("continue" if chosen else "track")
    rows = lag.rows(lag.command(1200))
    rows[300:400, 1] += 1
    rows[600:700, 2] -= 1
    events = fdigen.compile(spec).Detector().run(rows).events
    assert [event.fault for event in events] == ["bias_a", "bias_b"]
    assert events[0].end <= 400 + (3 * 20 if chosen else 0)
