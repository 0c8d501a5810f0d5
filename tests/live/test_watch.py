"""The monitor's loop, with messages made here and a clock that the test moves."""

import json
import queue
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from fdigen.design.derive import derive
from fdigen.live import feed, watch
from fdigen.live.links import LiveError, Message
from fdigen.live.state import read_state
from tests.c.native import native
from tests.records.support import plant

U, Y = 0, 1


class Rig:
    def __init__(self, monkeypatch, period=1, **settings):
        self.now, self.notices, self.said, self.rows = 0.0, [], [], []
        clock = SimpleNamespace(monotonic=lambda: self.now, time=lambda: self.now, sleep=time.sleep)
        monkeypatch.setattr(watch, "time", clock)
        monkeypatch.setattr(feed, "time", clock)
        monkeypatch.setattr(watch, "compile_design", native)
        self.design, self.settings = derive(plant(period)), watch.Settings(2.0, **settings)
        self.start()

    def start(self):
        voice = watch.Voice(self.notices.append, self.said.append, self.said.append)
        self.broker = SimpleNamespace(publish=lambda notice: True, unconfirmed=[])
        saved = self.settings.state and read_state(self.settings.state)
        self.watch = watch.Watch(
            self.design, self.settings, voice, queue.Queue(), self.broker, saved
        )
        run = self.watch.bridge.run
        self.watch.bridge.run = lambda chunk: (self.rows.extend(chunk.rows.tolist()), run(chunk))[1]

    def send(self, signal, value, stamp, stored=False):
        self.watch.inbox.put(Message(signal, value, stamp, "seconds", self.now, stored))

    def play(self, stamps, signals=(U, Y), value=0.0, pace=1.0):
        for stamp in stamps:
            for signal in signals:
                self.send(signal, value * signal, stamp)
            self.wait(pace)

    def wait(self, seconds):
        for _ in range(4):
            self.now += seconds / 4
            self.watch.tick()

    @property
    def status(self):
        return json.loads(self.broker.status)["status"]

    @property
    def read(self):
        return np.flatnonzero(np.isfinite(np.array(self.rows)[:, Y])).tolist()


@pytest.fixture
def rig(monkeypatch):
    return Rig(monkeypatch)


def test_silence_is_told_and_ends_no_event(rig):
    rig.wait(1)
    assert rig.status == "untested"
    rig.play(range(30))
    assert rig.status == "quiet"
    rig.play(range(30, 34), value=50)
    rig.wait(60)
    assert rig.status == "silent" and "silence: no reading of 'u' or 'y'" in rig.said[0]
    assert [notice["status"] for notice in rig.notices] == ["began"] and len(rig.rows) == 34
    rig.play(range(94, 99))
    assert (rig.notices[1]["status"], rig.notices[1]["unseen"]) == ("ended", True)
    assert "have come again" in rig.said[1] and rig.read[33:35] == [33, 94]


def test_an_event_that_the_readings_end_is_not_unseen(rig):
    rig.play(range(30))
    rig.play([30], value=50)
    rig.play(range(31, 90))
    assert (rig.notices[-1]["status"], rig.notices[-1]["unseen"]) == ("ended", False)
    assert not rig.notices[0]["after_gap"]


def test_a_stored_input_is_held_but_a_stored_output_is_no_reading(rig):
    rig.send(U, 0.25, -500, stored=True)
    rig.send(Y, 99.0, 0, stored=True)
    rig.play(range(1, 20), [Y])
    assert rig.rows[:15] == [[0.25, 0]] * 15 and not rig.said


def test_an_input_that_is_sent_on_change_is_never_silent(rig):
    for k in range(60):
        if k < 30:
            rig.send(U, k / 1000, k)
        rig.play([k], [Y])
    assert (rig.status, rig.said) == ("quiet", [])


def test_a_stored_input_gives_way_to_a_reading(rig):
    rig.send(U, 1e6, -500, stored=True)
    for k in range(9):
        rig.send(Y, 0.0, k)
        rig.send(U, 0.0, k + 0.2)
        rig.wait(1)
    assert rig.rows[:5] == [[0, 0]] * 5


def test_signals_that_come_in_batches_one_after_the_other(rig):
    for first in (0, 50, 400):
        for signal in (Y, U):
            for k in range(first, first + 50):
                rig.send(signal, float(k), k)
            rig.wait(0.5)
        rig.wait(3.5)
    kept = [*range(100), *range(400, 450)]
    assert [rig.rows[k] for k in kept] == [[k, k] for k in kept] and rig.read == kept


@pytest.mark.parametrize("at", [0, 10])
@pytest.mark.parametrize("stamp", [500, 4e9, -4e9])
def test_one_wrong_time_costs_only_its_reading(rig, at, stamp):
    rig.play(range(at))
    rig.send(Y, 7.0, stamp)
    rig.wait(30 * bool(at))
    rig.play(range(at, 30))
    assert rig.read == list(range(len(rig.rows))) and len(rig.rows) > 25
    assert any("is left out" in line for line in rig.said)


def test_a_clock_that_is_set_back_is_followed_after_a_while(rig):
    rig.play(range(1000, 1020))
    rig.play(range(100))
    assert any("silence" in line for line in rig.said) and "set back" in "".join(rig.said)
    assert rig.status != "silent" and rig.read[20] == pytest.approx(82, abs=2)


def test_a_replay_may_pause_and_repeat_itself(rig):
    rig.play(range(20), pace=0.01)
    rig.wait(100)
    rig.play(range(15, 40), pace=0.01)
    assert rig.read == list(range(38))


@pytest.mark.parametrize("bias", [0, 40])
def test_an_input_that_moved_in_a_short_gap_makes_no_event_and_hides_none(rig, bias):
    u = np.where(np.arange(90) < 50, 0.0, 5.0)
    y = lfilter([0, 1], [1, -0.9], u) + bias * (np.arange(90) >= 55)
    for k in (*range(40), *range(60, 90)):
        rig.send(U, u[k], k)
        rig.send(Y, y[k], k)
        rig.wait(0.1)
    assert native(rig.design).Detector().run(np.array(rig.rows)).events
    assert [notice["start"] for notice in rig.notices][:1] == [60] * bool(bias)
    assert all(notice["after_gap"] for notice in rig.notices[:1])


def test_a_flood_within_one_period_is_not_kept(monkeypatch):
    rig = Rig(monkeypatch, period=60)
    for burst in range(10):
        for stamp in burst + np.arange(15_000) / 15_000:
            rig.send(Y, 0.0, stamp)
        rig.wait(1)
        assert len(json.dumps(rig.watch.feed.save(rig.now))) < 600_000


def test_a_restart_carries_on_and_counts_the_gap(monkeypatch, tmp_path):
    rig = Rig(monkeypatch, state=tmp_path / "state.json")
    rig.play(range(30))
    rig.play(range(30, 33), value=50)
    rig.watch.save()
    rig.now += 3
    rig.start()
    rig.play(range(36, 90), value=50)
    assert rig.read[32:34] == [32, 36] and rig.notices[-1]["start_time"] == 30
    assert [notice["status"] for notice in rig.notices].count("began") == 1
    assert rig.watch.events == 1
    assert [path.name for path in tmp_path.iterdir()] == ["state.json"]


@pytest.mark.parametrize("part", ["detector", "stream", "feed"])
@pytest.mark.parametrize("damage", [None, {}, [1], "x"])
def test_a_damaged_state_is_left_alone(monkeypatch, tmp_path, part, damage):
    rig = Rig(monkeypatch, state=(path := tmp_path / "state.json"))
    path.write_text(text := json.dumps(read_state(path) | {part: damage}))
    with pytest.raises(LiveError, match="state.json: .*It is left alone"):
        rig.start()
    assert path.read_text() == text


def test_a_state_of_the_first_format_opens(monkeypatch, tmp_path):
    """It was saved after 33 samples, the last three with a bias of 50. It is never edited."""
    shutil.copy(Path(__file__).with_name("state_1.json"), tmp_path / "state.json")
    rig = Rig(monkeypatch, state=tmp_path / "state.json")
    rig.play(range(33, 90), value=50)
    whole = native(rig.design).Detector().run([[0, 50 * (k >= 30)] for k in range(88)])
    assert rig.said == ["Carrying on from sample 31, with an open event: f"]
    assert rig.watch.bridge.detector.events[0].peak == pytest.approx(whole.events[0].peak)
