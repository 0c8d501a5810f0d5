"""`confirm: N`: outliers count as missing until N have come in a row, and are then used."""

from fdigen.kernels.intake import Intake
from fdigen.kernels.memory import Snapshots
from fdigen.kernels.method import ANY_OUTPUT, NO_OUTLIER, Method
from fdigen.kernels.part import Part, count, reals

# A run of outliers waits through gaps. Only this many times `confirm` samples can be taken back.
PATIENCE = 3


class Gate(Part):
    intake: Intake
    method: Method
    before: Snapshots
    confirm: int
    level: float  # an output that is this many variances off is an outlier

    def declare(self) -> None:
        self.outliers = count("saved", "how many have come in a row")
        self.suspect = count("saved", "the output that the last one was in")
        self.queued = count("saved", "samples that can be taken back")
        shape = (PATIENCE * self.confirm, self.intake.signal_count)
        self.queue = reals(shape, "saved", "their signals")

    def start(self) -> None:
        self.outliers = self.queued = 0

    def withholds(self, output: int) -> bool:
        return (
            self.queued > 0
            and self.suspect == output
            and self.outliers < self.confirm
            and not self.intake.usable[output]
        )

    def admit(self) -> int:
        """Returns how many samples to test: this one, or the whole of a run that it confirms."""
        intake = self.intake
        worst = self.method.worst_outlier(self.level)
        if worst == NO_OUTLIER and (not self.outliers or intake.usable[self.suspect]):
            self.start()
            return 1
        if worst >= 0 and worst != self.suspect and not intake.usable[self.suspect]:
            # The run of a sensor that has fallen silent says nothing of another one.
            self.start()
        if self.outliers >= self.confirm:
            return 1

        place = self.queued % (PATIENCE * self.confirm)
        if place == 0:
            self.before.copy(0, False)
        self.queue[place, :] = intake.raw
        self.queued = place + 1
        if worst != NO_OUTLIER:
            self.outliers += 1
            self.suspect = self.first_usable() if worst == ANY_OUTPUT else worst
        if self.outliers >= self.confirm:
            self.before.copy(0, True)
            intake.raw[:] = self.queue[0]
            return self.queued

        for _ in range(intake.output_count):
            if worst == NO_OUTLIER:
                break
            for output in range(intake.output_count):
                if intake.usable[output] and worst in (output, ANY_OUTPUT):
                    intake.discard(output)
            worst = self.method.worst_outlier(self.level)
        return 1

    def first_usable(self) -> int:
        output = 0
        while output < self.intake.output_count - 1 and not self.intake.usable[output]:
            output += 1
        return output

    def take_queued(self, place: int) -> None:
        self.intake.sample += 1
        self.intake.raw[:] = self.queue[place]
        self.intake.verdict.clear()
        self.intake.take()
