"""A kernel's copy does what the kernel does, or the copier refuses it."""

import numpy as np
import pytest

from fdigen.emit.source import Source
from fdigen.kernels.part import Part, count, entry_point, real, reals
from tests.c.native import native_text


class Counter(Part):
    step: int

    def declare(self):
        self.total = count("saved")

    def advance(self):
        self.total += self.step
        return self.total

    def ignore(self, value):
        """Comes to nothing."""

    def after_advancing(self, value):
        return self.advance() + value


class Cases(Part):
    first: Counter
    counters: tuple
    absent: Counter | None = None
    switch: bool = False
    unit: float = 1.0

    def declare(self):
        self.result = real("scratch")
        self.one = reals(1, "scratch")
        self.table = reals((2, 3), "scratch")

    def case(self, x):
        raise NotImplementedError

    @entry_point
    def run(self, given, out):
        for i in range(len(given)):
            self.case(given[i])
            out[i] = self.result + 100 * self.first.total


class Folds(Cases):
    def case(self, x):
        if self.absent and self.switch:
            self.absent.advance()
        for counter in self.counters:
            self.result = counter.advance() + self.result


class Slices(Cases):
    def case(self, x):
        self.table[:] = self.one[:] = x
        self.table[1, :2] = 0.5
        self.table[0, :] = self.table[1]
        self.result = self.table[0, 1] + self.table[0, 2] + self.one[0]


class ArgumentThatWrites(Cases):
    def case(self, x):
        self.first.ignore(self.first.advance())


class ArgumentThatIsOverwritten(Cases):
    def case(self, x):
        self.result = self.first.after_advancing(self.first.total)


class ParameterThatIsSet(Cases):
    def case(self, x):
        if x < 0:
            x = False
        self.result = x


class LeavesALoopOfOne(Cases):
    def case(self, x):
        for i in range(len(self.one)):
            if x < 0:
                continue
            self.result = x + i


class EmptyLoop(Cases):
    def case(self, x):
        for _ in range(self.first.advance()):
            if self.switch:
                self.result = x


class RemainderOfFloats(Cases):
    def case(self, x):
        self.result = x % self.unit


class SliceWithAStart(Cases):
    def case(self, x):
        self.table[0, 1:] = x


class ByName(Cases):
    def case(self, x):
        self.result = max(x, 0.0, key=abs)


class CallBeforeASwitch(Cases):
    def case(self, x):
        if self.first.advance() and self.switch:
            self.result = x


class LeavesALoopOverParts(Cases):
    def case(self, x):
        for counter in self.counters:
            if counter.advance():
                break


def made(kind):
    counters = tuple(Counter(label=n, prefix=f"{n}_", step=i + 1) for i, n in enumerate("ab"))
    part, source = kind(first=counters[0], counters=counters), Source()
    source.add(*counters, part)
    return part, source.standalone("A test.", part.run)


@pytest.mark.parametrize(
    "kind",
    [
        *(Folds, Slices, ArgumentThatWrites, ArgumentThatIsOverwritten, ParameterThatIsSet),
        *(LeavesALoopOfOne, EmptyLoop, RemainderOfFloats),
    ],
)
def test_the_copy_gives_what_the_kernel_gives(kind):
    (part, text), given = made(kind), np.array([2.5, -1.25, 4.0])
    wanted, found, module = np.zeros(3), np.zeros(3), native_text(text, "-O0")
    part.run(given, wanted)
    module.run(np.zeros(module.SIZE), given, found)
    np.testing.assert_array_equal(found, wanted)


def test_parts_and_switches_vanish_and_settings_become_constants():
    _, text = made(Folds)
    assert "absent" not in text and "switch" not in text
    assert "_B_STEP = 2\n" in text and "s.b_total += _B_STEP\n" in text


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        (SliceWithAStart, "has a start"),
        (ByName, "by position"),
        (CallBeforeASwitch, "would lose a call"),
        (LeavesALoopOverParts, "cannot break"),
    ],
)
def test_what_cannot_be_folded_is_refused_by_name(kind, reason):
    with pytest.raises(AssertionError, match=rf"(?s){kind.__name__}.case: .*{reason}"):
        made(kind)
