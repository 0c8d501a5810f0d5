"""With no fault present and no mark to look back on, a tracker's sizes are exact zeros.

The plain filter and a bank of one window then give the same results for less. A replay wakes it.
"""

import math

from fdigen.kernels.kalman.sensors import Sensors
from fdigen.kernels.kalman.tracker import NEXT_REVIEW, Tracker
from fdigen.kernels.kalman.window import Search
from fdigen.kernels.part import NEVER, Part, flag, inline, supplied


class Dormancy(Part):
    tracker: Tracker
    search: Search
    sensors: Sensors | None = supplied()

    def declare(self) -> None:
        self.dormant = flag("added", "1 while the tracker has nothing to do")

    @inline
    def advance(self) -> None:
        intake, marks = self.search.lanes.intake, self.tracker.marks
        sound, statistic = self.search.advance()
        marks.fit.note(intake.sample)
        intake.verdict.statistic = statistic if sound else math.nan
        if intake.sample % marks.span == 0:
            marks.take_checkpoint()

    def enter_if_idle(self) -> None:
        """Call it at a checkpoint, so that the tracker wakes at most once between two of them."""
        tracker, marks, own = self.tracker, self.tracker.marks, self.search.lanes
        k = own.intake.sample
        # A replay would lose the very first onset, so that must have left the window.
        idle = marks.older_checkpoint <= k - own.window and not own.intake.verdict.passes
        idle &= tracker.review_samples[NEXT_REVIEW] == NEVER and not marks.presence.any()
        idle &= not tracker.report.lingers
        for fault in range(marks.presence.faults):
            idle &= tracker.report.size_at_peak[fault] == 0.0
            for slot in range(marks.slots):
                idle &= math.isnan(marks.at(slot, fault))
        if not idle or (self.sensors and self.sensors.any_failed()):
            return
        own.start()
        for onset in range(k - own.window + 1, k + 1):
            lane, source = own.lane_of(onset), marks.lanes.lane_of(onset)
            own.onsets[lane] = marks.lanes.onsets[source]
            own.scores[:, lane] = marks.lanes.scores[:, source]
            own.information[:, lane] = marks.lanes.information[:, source]
            own.effects[:, :, lane] = marks.lanes.effects[: own.filter.states, :, source]
        self.dormant = True
        self.search.unsettle()
