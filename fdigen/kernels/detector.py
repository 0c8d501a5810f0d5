"""The whole detector: what happens to each sample."""

from collections.abc import Callable

from fdigen.kernels.events import QUEUE, Events
from fdigen.kernels.gate import Gate
from fdigen.kernels.intake import Intake
from fdigen.kernels.memory import Memory
from fdigen.kernels.method import Method
from fdigen.kernels.outage import Outage
from fdigen.kernels.part import Part, Reals, entry_point, inline, supplied
from fdigen.kernels.verdict import NOT_TESTED, WARMING_UP, Verdict

# A result's first rows hold the verdict, and the details follow.
VERDICT_ROWS = 6
# In a result, these bits lie above those of the status.
UNEXPLAINED, EXTRAPOLATED, VALID = 32, 64, 128


class Detector(Part):
    verdict: Verdict
    intake: Intake
    method: Method
    events: Events
    gate: Gate | None
    outage: Outage | None
    memory: Memory = supplied()
    find_variables: Callable[[], None] | None = supplied()

    @entry_point
    def run(self, rows: Reals, out: Reals) -> int:
        """Tests rows until they end or the queue of events is full, and returns how many.

        `out` gets a column per row: the verdict, then the details, as far as it has room for them.
        `step` comes through here too, so that it gives the same bits as `run`.
        """
        intake, verdict = self.intake, self.verdict
        for row in range(len(rows)):
            k = intake.sample
            for signal in range(intake.signal_count):
                intake.raw[signal] = rows[row, signal]
            self.test_sample()
            if not verdict.started and verdict.status & WARMING_UP:
                self.memory.blank_details()
            if self.find_variables and len(out) > VERDICT_ROWS:
                self.find_variables()
            self.end_sample(k)
            self.memory.flush(k)
            if len(out):
                out[0, row], out[1, row] = verdict.statistic, verdict.alarm
                out[2, row], out[3, row] = verdict.fault, verdict.onset
                marks = UNEXPLAINED * verdict.unexplained + EXTRAPOLATED * verdict.extrapolated
                marks += VALID if intake.valid else 0
                out[4, row], out[5, row] = verdict.magnitude, verdict.status + marks
            if len(out) > VERDICT_ROWS:
                out[6, row], out[7, row] = verdict.magnitude_std, verdict.leader
                for fault in range(verdict.faults):
                    out[8 + fault, row] = verdict.active[fault]
                for i in range(len(self.memory.real_details)):
                    word = self.memory.real_details[i]
                    out[8 + verdict.faults + i, row] = self.memory.words[word]
            if verdict.closed_count >= QUEUE:
                return row + 1
        return len(rows)

    @inline
    def test_sample(self) -> None:
        verdict, gate = self.verdict, self.gate
        if verdict.alarm:
            verdict.clear()
        self.method.screen()
        astray = self.outage is not None and self.outage.ends_astray()
        if self.intake.condition_lags is None:
            self.intake.take()
        else:
            self.take_minding_lapses()
        if astray:
            verdict.status |= WARMING_UP
        if not verdict.started and self.intake.is_ready():
            self.method.start()
            verdict.started = True
            if gate:
                gate.start()
        for place in range(gate.admit() if gate and verdict.started else 1):
            if gate and place:
                gate.take_queued(place)
            if verdict.started:
                self.method.test()
                if verdict.alarm:
                    verdict.settle()
                self.method.conclude()
            else:
                verdict.clear()
                verdict.statistic = 0.0
                verdict.status |= WARMING_UP | NOT_TESTED
        if not self.intake.valid:
            verdict.clear()
            verdict.statistic = 0.0

    def take_minding_lapses(self) -> None:
        """The gate takes nothing back across a lapse, and the method finds the plant after it."""
        lapsed = self.intake.lapse > 0
        self.intake.take()
        if self.gate and (lapsed or not self.intake.valid):
            self.gate.start()
        if lapsed and self.intake.valid and self.verdict.started:
            if self.intake.is_ready() or self.method.follows_fault():
                self.method.relocate()
            else:
                self.verdict.started = False

    def end_sample(self, k: int) -> None:
        self.intake.sample = k + 1
        if self.intake.valid:
            self.events.follow(k)
