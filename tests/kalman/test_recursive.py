"""`search: recursive` against the paper's sums, and against the whole window."""

import json

import numpy as np
import pytest

import fdigen
from fdigen.calibration.limits.tests import _may_track
from fdigen.design.derive import derive
from tests.c.native import native
from tests.emit.generated import check_verdicts
from tests.kalman import lag
from tests.kalman.textbook import Model, glr, white, with_gaps
from tests.properties.mishaps import KINDS, Mishaps
from tests.properties.test_recovery import BIASES, CONFIRM, SLOW, lagging
from tests.support import interpreted

RECURSIVE = {"search": "recursive"}


@pytest.mark.parametrize(("varying", "joint"), [(True, False), (True, True), (False, False)])
def test_the_statistic_is_the_papers_at_the_onsets_that_are_kept(varying, joint):
    model, window = Model.random(2, states=2, outputs=2, faults=3, varying=varying), 15
    design = derive(
        fdigen.load(model.spec(isolation="minmax" if joint else None, window=window, **RECURSIVE))
    )
    first = 0 if varying else design.steady.settling + 10
    rows = model.simulate(2, first + 45, onset=first + 25, sizes=0.5)
    rows[first:] = with_gaps(rows[first:], 2)
    by_onset = {r: glr(model, rows, window, joint, onset=r)[0] for r in range(first, len(rows))}
    detector = interpreted(design).Detector(threshold=np.inf)
    for k, row in enumerate(rows):
        statistic = detector.step(*row).statistic
        kept = [int(onset) for onset in detector.save()["fields"]["onsets"] if onset >= 0]
        assert k in kept and min(kept) > k - window and len(kept) <= 4
        if min(kept) >= first:
            assert statistic == pytest.approx(max(by_onset[r][k] for r in kept), rel=1e-6, abs=1e-9)


def delayed(search):
    """An actuator's fault shows after seven samples, and is then much like a sensor's."""
    document = lag.spec({"push": {"input": "u"}, "bias_a": {"output": "a"}}, search=search)
    document["model"]["equations"] = {"x": "0.9*x + 0.1*u[k-6]"}
    return document


@pytest.fixture(scope="module")
def contenders():
    designs = [derive(fdigen.load(delayed(search))) for search in ("window", "recursive")]
    return designs[0].sizes, *map(native, designs)


def episode(sizes, fault, factor, seed):
    """The fault lasts from sample 150 to sample 350."""
    k = np.arange(600)
    size = factor * sizes[fault] * (-1) ** seed * ((k >= 150) & (k < 350))
    received = lag.command(606)[:600] + np.roll(size, 6) * (fault == "push")
    rows = lag.rows(received, seed=seed)
    rows[:, 0] = lag.command(606)[6:]
    rows[:, 1] += size * (fault == "bias_a")
    return rows


@pytest.mark.parametrize("fault", ["push", "bias_a"])
def test_it_finds_nearly_as_much_as_the_window_and_alarms_no_more(contenders, fault):
    (sizes, *modules), found = contenders, np.zeros(2)
    for seed in range(300):
        whole, few = (m.Detector().run(episode(sizes, fault, 1, seed)) for m in modules)
        found += [result.alarm[150:200].any() for result in (whole, few)]
        assert np.all(few.statistic[:200] <= whole.statistic[:200] * (1 + 1e-6))
    assert found[1] >= 0.92 * found[0] > 200


@pytest.mark.parametrize("fault", ["push", "bias_a"])
def test_a_clear_fault_has_one_event_with_its_name_onset_and_size(contenders, fault):
    sizes, _, module = contenders
    right, in_alarm = 0, []
    for seed in range(100):
        result = module.Detector().run(episode(sizes, fault, 5, seed))
        (event,) = result.events
        size = 5 * sizes[fault] * (-1) ** seed
        close = abs(event.onset - 150) <= 3 and event.magnitude == pytest.approx(size, rel=0.15)
        right += event.fault == fault and close
        in_alarm.append(result.alarm[180:350].mean())
        assert not result.alarm[450:].any()
    assert right >= 98 and min(in_alarm) == 1


def test_a_weak_faults_alarm_does_not_lapse_when_its_onset_leaves():
    module = native(white(**RECURSIVE))
    rows = np.random.default_rng(0).standard_normal(5000) + 2.0
    assert module.Detector().run(rows).alarm[50:].mean() > 0.99


def test_the_lanes_grow_with_the_dead_time_and_not_with_the_window():
    def lanes(document):
        return derive(fdigen.load(document)).bank.lanes

    assert lanes(lag.spec(BIASES, window=400, **RECURSIVE)) == 4
    assert lanes(delayed("recursive")) == 12


def test_a_state_opens_under_a_min_age_that_needs_more_lanes():
    few, more = (interpreted(white(min_age=age, confirm=2, **RECURSIVE)) for age in (0, 4))
    rows, detector = np.random.default_rng(0).standard_normal(60), few.Detector()
    detector.run(rows[:30])
    restored = more.Detector.restore(detector.save())
    assert len(restored.save()["fields"]["onsets"]) == 8 and restored.sample == 30
    # The search starts again.
    expected = more.Detector().run(rows[30:]).statistic
    np.testing.assert_allclose(restored.run(rows[30:]).statistic, expected)


def test_it_works_beside_every_other_test():
    design = derive(fdigen.load(lagging(lag.FAULTS, **SLOW, **CONFIRM, **RECURSIVE)))
    module = native(design)
    check_verdicts(design, module)
    assert not list(Mishaps(design, module).failures(2 * len(KINDS)))

    rows = lag.rows(lag.command(160))
    rows[60:, 1] += 0.3
    whole, detector, stepped = module.Detector().run(rows), module.Detector(), []
    for row in rows:
        stepped.append(detector.step(*row).statistic)
        detector = module.Detector.restore(json.dumps(detector.save()))
    np.testing.assert_array_equal(stepped, whole.statistic)
    assert detector.events == whole.events and whole.events[0].fault == "bias_a"


def test_the_threshold_is_the_windows_and_claims_only_a_bound():
    whole, few = (derive(fdigen.load(white(search=s))) for s in ("window", "recursive"))
    assert few.threshold.value == whole.threshold.value
    assert whole.threshold.exact and not (few.threshold.exact or few.probe.exact)
    assert _may_track(whole.spec) and not _may_track(few.spec)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"method": "parity"}, "'parity' cannot honour this"),
        ({"method": "tracking"}, "or use the method 'glr', 'whitening' or 'kitanidis'"),
        ({"onset": 30}, "nothing to search for"),
        ({"after_alarm": "track"}, "reviews every onset"),
    ],
)
def test_it_is_refused_where_it_cannot_apply(settings, reason):
    with pytest.raises(fdigen.SpecError, match=f"detector.search: .*{reason}"):
        fdigen.load(white(**settings, **RECURSIVE))
