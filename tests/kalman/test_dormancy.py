"""What `after_alarm: track` costs: nothing but the plain filter in health, and a bounded worst."""

import json
from unittest import mock

import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from tests.c.native import native_text
from tests.kalman import lag
from tests.support import example, interpreted

PLAIN = ["weak", "bias_a", "bias_b"]
LINEAR = ["bias_a", "bias_b"]
BLIND = {
    **lag.spec(LINEAR, method="kitanidis", window=12),
    "faults": {"bias_a": {"output": "a"}, "push": {"input": "u", "profile": "arbitrary"}},
}
CURVED = lag.spec(PLAIN, window=12)
CURVED["model"] |= {
    "states": {"x": {"initial": "b", "std": 1, "range": [2.4, 20]}},
    "equations": {"x": "0.9*x + 0.1*u + 1e-4*sin(x)"},
    "outputs": {"a": "x + 1e-4*x^2", "b": "x"},
}
SPECS = {
    "searched": CURVED,
    "trajectory": CURVED | {"model": CURVED["model"] | {"linearize": "trajectory"}},
    "looped": lag.spec(PLAIN, window=12),
    "varying": lag.spec(PLAIN, window=12),
    "settled": lag.spec(LINEAR, window=12),
    "minmax": lag.spec(LINEAR, window=12, isolation="minmax"),
    "every test": lag.spec(window=12, confirm=2, slow={"stride": 3}),
    "kitanidis": BLIND,
}


def tracked(document):
    return document | {"detector": document["detector"] | {"after_alarm": "track"}}


def episodes():
    """Two faults and a gap, each after a long healthy stretch."""
    rows = lag.rows(lag.command(1500))
    rows[400:450, 1] += 0.4
    rows[700:705, 2] = np.nan
    rows[1100:1160, 1] -= 2
    return rows


def is_dormant(detector):
    return detector.save()["fields"]["dormant"] == [1]


@pytest.mark.parametrize("name", SPECS)
def test_dormancy_changes_no_result(name, monkeypatch):
    for part in ("design.kalman.blocks", "emit.kalman.bank") if name == "looped" else ():
        monkeypatch.setattr(f"fdigen.{part}.LARGEST_UNROLLED", 0)
    text, rows = emit_module(derive(fdigen.load(tracked(SPECS[name])))), episodes()
    assert text.count("s.dormant = True\n") == 1
    wakeful = native_text(text.replace("s.dormant = True\n", "s.dormant = False\n")).Detector()
    detector, naps = native_text(text).Detector(), []
    for chunk in np.array_split(rows, 30):
        result, expected = detector.run(chunk, detail=True), wakeful.run(chunk, detail=True)
        for field in ("alarm", "fault_index", "onset", "status", "active"):
            np.testing.assert_array_equal(getattr(result, field), getattr(expected, field), field)
        for field in ("statistic", "magnitudes", "state", "whitened", "tests"):
            np.testing.assert_allclose(
                getattr(result, field), getattr(expected, field), rtol=1e-7, atol=1e-7
            )
        naps.append(is_dormant(detector))
        detector = type(detector).restore(json.dumps(detector.save()))
    assert [event.fault for event in detector.events] == ["bias_a", "bias_a"]
    assert np.flatnonzero(np.diff(naps)).size >= 4, "it wakes for each fault, and rests again"
    assert np.mean(naps) > 0.7


def test_a_dormant_heater_is_the_plain_detector():
    rows = fdigen.simulate(example("tclab"), "healthy")
    detector = fdigen.compile(example("tclab", after_alarm="track")).Detector()
    plain = fdigen.compile(example("tclab")).Detector().run(rows)
    np.testing.assert_allclose(detector.run(rows).statistic, plain.statistic, rtol=1e-8)
    assert is_dormant(detector)


@pytest.mark.parametrize("detector", [{}, {"confirm": 2}])
@pytest.mark.parametrize("faults", [["bias_a"], [*LINEAR, "stuck_a", "noisy_b"]])
def test_no_step_makes_more_passes_than_stated(faults, detector):
    module = interpreted(tracked(lag.spec(faults, window=3, **detector)))
    rows, random = lag.rows(lag.command(250)), np.random.default_rng(0)
    for start in range(30, 250, 2):
        rows[start : start + random.integers(1, 9), random.integers(1, 3)] += random.normal(0, 3)
    rows[200:, 1] = rows[200, 1]

    running, passes = module.Detector(), []
    for row in rows:
        with (
            mock.patch.object(module, "_filter", wraps=module._filter) as awake,
            mock.patch.object(module, "_filter_dormant", wraps=module._filter_dormant) as dormant,
        ):
            running.step(*row)
        passes.append(awake.call_count + dormant.call_count)
    stated = module.DESIGN["most_passes"]
    assert stated / 20 < max(passes) <= stated
