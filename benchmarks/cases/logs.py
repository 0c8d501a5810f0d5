"""Resampled logs' false alarms and memory, and a live monitor's memory under a flood."""

import itertools
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

import fdigen
from benchmarks.cases.memory import _peak
from benchmarks.result import Figure
from fdigen.live.bridge import Bridge
from fdigen.records.options import ReadOptions
from fdigen.records.read import Chunk, read_recording
from tests.live.support import Monitor, Mosquitto, send
from tests.records.uneven_plant import DOCUMENT, SPEC, uneven_log
from tests.support import ROOT, SPECS

LONG = ReadOptions(tag="tag", value="value")
SECONDS, RATE, FLOOD = 400_000, 1e-3, 75_000


def _false_alarms(folder: Path) -> Iterator[Figure]:
    module = fdigen.compile(DOCUMENT | {"detector": {"window": 10, "false_alarm_rate": RATE}})
    # At a swing of 10, the plant moves by up to three deviations of its noise in half a sample.
    for jitter, swing, target in ((0.3, 1, 1.4), (0.49, 1, 1.4), (0.3, 10, None)):
        uneven_log(SECONDS, 0, jitter, swing=swing).write_parquet(folder / "log.parquet")
        alarms = (
            module.Detector().run(read_recording(folder / "log.parquet", SPEC, LONG).rows).alarm
        )
        what = f"False alarms over the stated {RATE:g}, resampled: jitter {jitter}, swing {swing}"
        goal = "at most" if target else None
        yield Figure(what, alarms.mean() / RATE, "x", goal, target, f"{len(alarms):,} samples")


def _resampling_memory(folder: Path, spec: Path) -> Figure:
    peaks = []
    for seconds in (SECONDS // 2, 2 * SECONDS):
        uneven_log(seconds, 0).write_csv(folder / "log.csv")
        options = "--tag", "tag", "--value", "value", "--threshold", 100
        peaks.append(_peak("run", spec, folder / "log.csv", *options))
    what, detail = "Peak memory on a long table four times as long", "{:.0f} and {:.0f} MB"
    return Figure(what, peaks[1] / peaks[0], "x", "at most", 1.15, detail.format(*peaks))


def _flood(folder: Path, spec: Path) -> Figure:
    peaks, rounds = [], FLOOD // len(SPEC.signals)
    with Mosquitto(folder) as broker, broker.client() as client:  # noqa: SIM117
        with Monitor(folder, spec, "--mqtt", broker.url) as monitor:
            monitor.says("Connected")
            for burst in range(4):
                stamps = range(burst * rounds, (burst + 1) * rounds)
                payloads = (json.dumps({"value": 0.001 * (k % 7), "time": k}) for k in stamps)
                send(client, ((name, payload) for payload in payloads for name in SPEC.signals))
                monitor.has_saved(stamps[-1])
                status = Path(f"/proc/{monitor.process.pid}/status").read_text()
                peaks.append(int(status.split("VmRSS:")[1].split()[0]) / 1e3)
    detail = f"{peaks[0]:.0f} MB after {FLOOD:,} messages, {peaks[-1]:.0f} MB after {4 * FLOOD:,}"
    what = "Memory of `fdigen watch` after a flood four times as long"
    return Figure(what, peaks[-1] / peaks[0], "x", "at most", 1.05, detail)


def _outages() -> Iterator[Figure]:
    """Gaps cut into the real heater's healthy runs, whose controller moves the inputs."""
    module = fdigen.compile(SPECS / "tclab.yaml")
    held = bridged = count = 0
    for path in sorted((ROOT.parent / "shared/data/tclab").glob("healthy_*.csv")):
        whole = read_recording(path, fdigen.load(SPECS / "tclab.yaml")).rows
        for length, at in itertools.product((5, 15, 30, 60, 99), range(130, 4700, 290)):
            rows = whole[: at + 500].copy()
            rows[at : at + length] = np.nan
            held += bool(module.Detector().run(rows).events)
            pieces = Bridge(module.Detector(), 2).run(Chunk(rows))
            bridged += any(result.events for _, result in pieces)
            count += 1
    if count:
        what = "Outages of 5 to 99 samples that `fdigen watch` follows with a false event"
        detail = f"{bridged} of {count}; {held} if the inputs are held"
        yield Figure(what, 100 * bridged / count, "%", "at most", 0, detail)


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder, spec = Path(name), Path(name) / "lags.yaml"
        spec.write_text(yaml.safe_dump(DOCUMENT, sort_keys=False))
        fdigen.compile(spec).Detector()  # compiling has a peak of its own
        return [
            *_false_alarms(folder),
            _resampling_memory(folder, spec),
            _flood(folder, spec),
            *_outages(),
        ]
