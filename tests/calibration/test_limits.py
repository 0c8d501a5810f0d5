"""Limits on data that did not set them, the fit for diagnosis, and advice that has been tried."""

import numpy as np
import pytest
import yaml

import fdigen
from fdigen.calibration.report.wording import describe
from tests.calibration import plants

LAG = plants.spec("lag")


def test_a_log_that_the_others_do_not_foretell_gives_false_events_when_it_is_left_out():
    logs = [plants.rows("lag", seed, 1500) for seed in range(3)]
    logs[2][:, 1] += 0.6 * (np.arange(1500) % 700 > 670)
    result = fdigen.calibrate(LAG, logs, "gain", screen=False, tries=0)
    found = result.validation
    assert (found.held_out, found.events) == ("recordings", 0) and found.held_out_events > 0
    assert found.supported_rate > found.held_out_events / found.samples
    assert any("alarm in table 3" in advice for advice in result.advice)
    assert f"give {found.held_out_events} false event" in " ".join(describe(result).split())


def test_a_log_that_is_cut_into_short_ones_gives_no_more_false_events_and_says_so():
    pieces = np.split(plants.rows("lag", 0), 60)
    result = fdigen.calibrate(LAG, pieces, "gain")
    assert any("too short" in advice for advice in result.advice)
    fresh = plants.rows("lag", 1, 200_000)
    assert len(fdigen.compile(result.spec).Detector().run(fresh).events) <= 1


def test_the_rate_is_remembered_and_only_tested_samples_support_it():
    rows = plants.rows("lag", 0, 1500)
    rows[500:1000] = np.nan
    first = fdigen.calibrate(plants.spec("lag", false_alarm_rate=1e-2), rows, "gain")
    second = fdigen.calibrate(yaml.safe_load(first.text), rows, "gain")
    assert second.validation.false_alarm_rate == 1e-2
    assert second.validation.threshold == pytest.approx(first.validation.threshold, rel=0.05)
    assert 990 <= first.validation.samples <= 1000


def test_process_noise_that_only_hides_an_error_of_the_model_is_not_granted():
    # Both sensors are off by an amount that changes slowly, and no state can explain both.
    rows, k = plants.rows("twin", 0), np.arange(plants.SAMPLES)
    rows[:, 1:] += 0.3 * np.column_stack([np.sin(k / 50), np.sin(k / 50 + 1)])
    document = plants.spec("twin")
    document["noise"]["process"]["x"]["std"] = 0.01
    result = fdigen.calibrate(document, rows, tries=0, fit="gain")
    assert result.fitted[1].after == pytest.approx(0.01, rel=0.1)
    assert any("less process noise" in change for change in result.changes)


def test_process_noise_that_is_there_is_granted_however_low_the_guess():
    document = plants.spec("lag")
    document["noise"]["process"]["x"]["std"] = 1e-4
    result = fdigen.calibrate(document, plants.rows("lag", 0), "gain")
    assert result.fitted[1].after == pytest.approx(0.02, rel=0.2) and not result.changes


def test_advice_gains_what_it_says_when_it_is_followed():
    rows = plants.rows("lag", 0, 1500)
    result = fdigen.calibrate(LAG, rows, tries=1)
    (tried,) = result.tried
    assert tried.helps and tried.change == "Add gain to --fit"
    assert any(text.startswith("Add gain to --fit. The smallest sizes") for text in result.advice)
    followed = fdigen.calibrate(yaml.safe_load(result.text), rows, "gain")
    ratios = {fault: size / result.sizes[fault] for fault, size in followed.sizes.items()}
    assert tried.size_ratios == pytest.approx(ratios, rel=0.1) and max(ratios.values()) < 0.8


def test_a_change_that_gains_nothing_is_not_advised():
    rows = plants.rows("lag", 0, 1500, extra=plants.door)
    result = fdigen.calibrate(LAG | {"parameters": {"gain": 0.1}}, rows, tries=1)
    assert [(one.change, one.helps) for one in result.tried] == [("Add gain to --fit", False)]
    assert result.advice[-1].startswith("Tried, and not advised")
