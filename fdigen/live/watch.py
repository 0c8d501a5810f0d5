"""The monitor's loop: messages in, and events and the state out."""

import json
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fdigen.design.base import Design
from fdigen.errors import OutputError, quoted
from fdigen.live.bridge import Bridge
from fdigen.live.feed import Feed
from fdigen.live.health import Health
from fdigen.live.links import BACKLOG, Inbox, Message, News
from fdigen.live.mqtt import Broker
from fdigen.live.state import unusable, write_state
from fdigen.monitoring.monitor import new_detector
from fdigen.monitoring.streams import STATUSES, Event, Follower, Stream
from fdigen.monitoring.tables import json_ready
from fdigen.pipeline import compile_design
from fdigen.records.read import Chunk
from fdigen.records.repeats import Repeats
from fdigen.records.resample import Grid

# Seconds between looks at the inbox, and between saves of a state that has changed.
TICK, SAVE_EVERY = 0.05, 1.0
# The detector counts as blind once it could not test half of at least so many samples.
_JUDGED = 100


@dataclass(frozen=True)
class Settings:
    delay: float
    threshold: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    state: Path | None = None


@dataclass(frozen=True)
class Voice:
    """`announce` takes an event with its `status`."""

    announce: Callable[[Event], None]
    inform: Callable[[str], None]
    warn: Callable[[str], None]


class Watch:
    """With a `broker`, events and the status are published there."""

    def __init__(
        self,
        design: Design,
        settings: Settings,
        voice: Voice,
        inbox: Inbox,
        broker: Broker | None = None,
        saved: dict[str, Any] | None = None,
    ) -> None:
        self.settings, self.voice, self.inbox, self.broker = settings, voice, inbox, broker
        self.stopping, self._window = False, design.event_window
        module, grid = compile_design(design), Grid.of(design.spec)
        detector = new_detector(module, settings.threshold, dict(settings.parameters))
        self.bridge = Bridge(detector, len(grid.outputs))
        self.stream = Stream(design.spec.name, 0, None)
        self.follower, self.repeats = Follower(self.stream, design, module), Repeats(design.spec)
        self.health = Health(grid, settings.delay, time.monotonic(), voice.warn)
        self.feed = Feed(grid, settings.delay, self.health.used, self.health.left_out)
        self._saved_at, self._unsaved, self._save_fails = -math.inf, False, False
        self._unconfirmed: list[str] = []
        if saved is not None and settings.state is not None:
            self._load(saved, settings.state)
        self._judged, self._blind = (self.stream.samples, self.stream.untested), False
        self._began = self.stream.samples
        self._spec, self._valid, self._extrapolated = design.spec, True, False
        self._was_invalid = self.stream.invalid
        # An event that a restart carries on is one of this run's too.
        self.events = len(self.stream.open)
        if settings.state is not None:
            write_state(settings.state, self._state(time.monotonic()))

    def run(self) -> None:
        """Until `stopping` is set."""
        while not self.stopping:
            if self.inbox.qsize() < BACKLOG // 2:
                time.sleep(TICK)
            self.tick()
        # With no state to carry them over, the last readings are tested as they are.
        self.tick(last=self.settings.state is None)
        self._tell([self._notice("open", event) for event in self.stream.open])

    def tick(self, last: bool = False) -> None:
        now = self._read()
        notices: list[Event] = []
        for chunk in self.feed.chunks(now, last):
            for piece, result in self.bridge.run(chunk):
                notices += self._notices(piece, result)
        if back := self.health.check(now):
            self.voice.inform(f"Readings of {quoted(back)} have come again")
        self.events += sum((one["status"] == "began") - one["withdrawn"] for one in notices)
        self._tell(notices)
        if self.broker:
            self.broker.status = json.dumps(self._status())

    def save(self) -> None:
        """A full disk must not end the monitoring."""
        self._saved_at, self._unsaved = time.monotonic(), False
        if self.settings.state is None:
            return
        try:
            write_state(self.settings.state, self._state(self._saved_at))
            self._save_fails = False
        except OutputError as error:
            if not self._save_fails:
                self.voice.warn(f"{error}. Monitoring goes on, and so do attempts to save")
            self._save_fails = self._unsaved = True

    def _read(self) -> float:
        """Gives the time up to which all messages have been read."""
        now = time.monotonic()
        for _ in range(self.inbox.qsize()):
            item = self.inbox.get_nowait()
            if isinstance(item, Message):
                self.feed.take(item)
                self._unsaved = True
            elif isinstance(item, News):
                (self.voice.inform if item.good else self.voice.warn)(item.text)
            else:
                raise item
        return now

    def _notices(self, chunk: Chunk, result: Any) -> list[Event]:
        step = self.follower.take(chunk, result)
        self.stream.ended.clear()
        self.stream.named.clear()
        if len(result):
            self._valid, self._extrapolated = bool(result.valid[-1]), bool(result.extrapolated[-1])
        self._unsaved = True
        if self.repeats.add(chunk.rows):
            for finding in self.repeats.findings():
                self.voice.warn(finding)
        self._judge()
        return [self._notice(status, event) for status, event in step.changes]

    def _notice(self, status: str, event: Event) -> Event:
        closed = status == "ended" and not event["withdrawn"]
        doubts = {
            "after_gap": self.bridge.just_before(event["start"], self._window),
            "unseen": closed and self.follower.ended_unseen(event),
        }
        return event | {"status": status} | doubts

    def _judge(self) -> None:
        stream = self.stream
        samples, untested = stream.samples - self._judged[0], stream.untested - self._judged[1]
        if samples < _JUDGED:
            return
        blind = 2 * untested >= samples
        if blind and not self._blind:
            causes = [words for name, words in STATUSES.items() if stream.statuses[name]]
            causes += ["were left out by 'valid_when'"] * (stream.invalid > self._was_invalid)
            self.voice.warn(
                f"{untested:,} of the last {samples:,} samples were not tested"
                + (f": some {' or '.join(causes)}" if causes else "")
            )
        self._judged, self._blind = (stream.samples, stream.untested), blind
        stream.statuses, self._was_invalid = dict.fromkeys(STATUSES, 0), stream.invalid

    def _tell(self, notices: list[Event]) -> None:
        """Saved first: after a kill, no event then begins twice, and the broker still gets it."""
        if self.broker:
            queued = [self.broker.publish(json.dumps(json_ready(notice))) for notice in notices]
            if not all(queued):
                self.voice.warn("the broker has been away so long that events are dropped")
            self._unsaved |= bool(self._unconfirmed) and not self.broker.unconfirmed
        if notices or (self._unsaved and time.monotonic() - self._saved_at > SAVE_EVERY):
            self.save()
        for notice in notices:
            self.voice.announce(notice)

    def _status(self) -> dict[str, Any]:
        status = "alarm" if self.stream.open else "quiet"
        if self.health.silent:
            status = "silent"
        elif self._blind or not self._valid or self.stream.samples == self._began:
            status = "untested"
        faults = [event["fault"] for event in self.stream.open]
        found: dict[str, Any] = {"status": status, "silent": self.health.silent, "faults": faults}
        if any(event["unexplained"] for event in self.stream.open):
            found["unexplained"] = True
        if self._extrapolated:
            found["extrapolated"] = True
        if self._spec.detector.valid_when is not None:
            # Rounded, since each change is published.
            found["invalid_share"] = round(self.stream.invalid / max(self.stream.samples, 1), 2)
        return found

    def _state(self, now: float) -> dict[str, Any]:
        self._unconfirmed = self.broker.unconfirmed if self.broker else []
        return {
            "detector": self.bridge.detector.save() | {"events": []},
            "stream": self.follower.save(),
            "feed": self.feed.save(now),
            "unpublished": self._unconfirmed,
        }

    def _load(self, saved: dict[str, Any], path: Path) -> None:
        try:
            fresh = self.bridge.detector
            self.bridge.detector = detector = fresh.restore(saved["detector"])
            detector.threshold, detector.parameters = self.settings.threshold, fresh.parameters
            self.feed.load(saved["feed"], time.monotonic())
            self.follower.load(saved["stream"], detector, self.feed.kind)
            for notice in saved["unpublished"] if self.broker else ():
                self.broker.publish(str(notice))  # type: ignore[union-attr]
        except ValueError as error:
            raise unusable(path, error) from None
        except (KeyError, TypeError, OverflowError) as error:
            raise unusable(path, f"the state is damaged: {error!r}") from None
        still = [
            event["fault"] or f"an {'unexplained' if event['unexplained'] else 'unclear'} fault"
            for event in self.stream.open
        ]
        self.voice.inform(
            f"Carrying on from sample {self.stream.samples:,}"
            + (f", with an open event: {', '.join(still)}" if still else "")
        )
