"""The C detector: the translated kernels, with a header and an interface around them."""

import ast
import math
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from fdigen.emit.c import text
from fdigen.emit.c.narrowing import narrowed
from fdigen.emit.c.reading import PythonModule
from fdigen.emit.c.records import Records
from fdigen.emit.c.unit import Unit
from fdigen.emit.c.values import Array, Tuple, Value, literal, named
from fdigen.emit.precision import DOUBLE, IN_SINGLE, SINGLE, WORD
from fdigen.emit.rendering import render
from fdigen.kernels.events import QUEUE
from fdigen.spec.types import Spec

_FILE_SCOPE = re.compile(r"^(?:#define |static [^=(\[]*?\b|\} )(\w+)(?:[(\[]| \S+$| UINT)", re.M)
# On the include path, a header with one of these names would hide the C library's.
_C_HEADERS = """
    alloca assert complex ctype endian errno features fenv float inttypes iso646 limits locale
    malloc math memory newlib sched setjmp signal stdalign stdarg stdatomic stdbool stddef stdint
    stdio stdlib stdnoreturn string strings tgmath threads time uchar unistd wchar wctype
"""


class Member(NamedTuple):
    """Of one of the header's enumerations."""

    name: str
    constant: str
    value: int
    remark: str


class Detector:
    """All that it knows of the method, it reads from the Python module's text."""

    def __init__(self, spec: Spec, python: str, precision: str = DOUBLE) -> None:
        if spec.name.lower() in _C_HEADERS.split():
            raise (spec.place / "name").error(
                f"{spec.name}.h would hide a header of C's. Set 'name: {spec.name}_detector'"
            )
        self.spec, self.single, self.word = spec, precision == SINGLE, WORD[precision]
        self.module = PythonModule(python, ("_all_parameters",), IN_SINGLE if self.single else None)
        self.prefix, self.records = spec.name.upper(), Records(self.module, f"{spec.name}_private")

    def render(self, template: str, **more: Any) -> str:
        code = render(f"c/{template}.j2", **self.context, **more)
        return narrowed(code) if self.single else code

    def header(self) -> str:
        return self.render(
            "header.h", about=text.comment(self._about()), structs=self.records.structs().values()
        )

    def source(self) -> str:
        draft = self.render("interface.c", one_sample="", solve="", derived=[])
        public = (n for n in text.identifiers(self.header()) if n.upper().startswith(self.prefix))
        own = _FILE_SCOPE.findall(draft)
        unit = Unit(
            self.module,
            [*(n for n in public if n[len(self.prefix) :][:1] == "_"), *own],
            self.records,
        )
        signals = named("signals", Array((1, len(self.spec.signals)), const=True))
        nowhere = Value("NULL", Array((None, None)), shape=(literal(0), literal(0)))
        s = named("s", self.records.state)
        interface = self.render(
            "interface.c",
            one_sample=unit.call("_run", [s, signals, nowhere]).text,
            solve=self.context["solves"] and unit.call("_find_variables", [s]).text,
            derived=self._derived(unit),
        )
        # Kernels use this type only for a real's bits.
        kernels = unit.text(interface).replace("uint64_t", f"uint{8 * self.word}_t")
        return self.render("source.c", kernels=kernels, interface=interface.rstrip())

    @cached_property
    def context(self) -> dict[str, Any]:
        spec, value = self.spec, self.module.value
        saved, coordinates = value("_SAVED"), self._optional("_COORDINATES", ())
        diagnoses, defaults = self._optional("_DIAGNOSES", ()), value("PARAMETERS")
        ranges = self._optional("_RANGES", {})
        state, record = value("_STATE"), value("_EVENT").itemsize // self.word
        counts = dict(value("_DETAILS"), candidates=len(spec.faults), explains=len(diagnoses))
        whole = [n for n in counts if counts[n] and state[n].base.kind == "i"]
        # The head, the checksum, and each entry's key and numbers.
        sizes = [0, 0, *(n for _, n in saved.values()), *[len(coordinates)] * bool(coordinates)]
        fixed_words = 5 + sum(1 + math.ceil(n * self.word / 8) for n in sizes)
        return {
            "spec": spec,
            "single": self.single,
            "word": self.word,
            "n": spec.name,
            "N": self.prefix,
            "signals": self._members("SIGNAL", {n: self._about_signal(n) for n in spec.signals}),
            "faults": self._members("FAULT", dict.fromkeys(spec.faults, "")),
            "parameters": self._members(
                "PARAMETER", {n: _about_parameter(defaults[n], *ranges[n]) for n in defaults}
            ),
            "statuses": self._statuses(),
            "details": self._details(name for name, size in counts.items() if size),
            "counts": counts,
            "mirrored": whole,
            "scalars": [name for name in counts if counts[name] and not state[name].shape],
            "whole": [f"{{{first}, {size}}}" for first, size in value("_WHOLE")],
            "never": value("_NO_END"),
            "record": record,
            "solves": self.module.kernel("_find_variables") is not None,
            "defaults": defaults,
            "ranges": ranges,
            "diagnoses": diagnoses,
            "threshold": float(value("THRESHOLD")),
            "most_passes": value("DESIGN").get("most_passes"),
            "size": value("_SIZE"),
            "queue": QUEUE,
            "saved": saved,
            "added": value("_ADDED"),
            "coordinates": coordinates,
            "state_format": value("_STATE_FORMAT"),
            "model": value("_MODEL"),
            "fixed_words": fixed_words,
            "saved_words": fixed_words + 1 + QUEUE * record * self.word // 8,
            "key": lambda name: f"0x{zlib.crc32(name.encode()):08x}",
            "number": lambda x: text.number(float(x)),
            "numbers": lambda xs: [text.number(float(x)) for x in xs],
            "initializer": text.initializer,
            "string": text.string,
            "remark": lambda words: text.comment(words, "    ").lstrip(),
            "signature": lambda line: "\n".join(text.wrapped(line)),
        }

    def _derived(self, unit: Unit) -> list[str]:
        """Statements that give `all`: the tunable `values`, and the parameters that they move."""
        if not self.spec.tunable:
            return []
        call = unit.call("_all_parameters", [named("values", Array((None,), const=True))])
        entries = "result.at" if isinstance(call.type, Tuple) else "&result"
        result = unit.declaration(named("result", call.type), const=True)
        return [f"{result} = {call.text};", f"const double *all = {entries};"]

    def _optional(self, name: str, default: Any) -> Any:
        return self.module.value(name) if name in self.module.definitions else default

    def _members(self, kind: str, remarks: Mapping[str, str]) -> list[Member]:
        """In capitals, unless case is all that tells two names apart."""
        names, members = text.Names([f"{self.prefix}_{kind}_COUNT"]), []
        alike = Counter(text.plain_word(name).upper() for name in remarks)
        for value, (name, remark) in enumerate(remarks.items()):
            word = text.plain_word(name)
            word = word.upper() if alike[word.upper()] == 1 else word
            members.append(Member(name, names.claim(f"{self.prefix}_{kind}_{word}"), value, remark))
        return members

    def _statuses(self) -> list[Member]:
        (status,) = self.module.definitions["Status"]
        assert isinstance(status, ast.ClassDef)
        flags = {ast.unparse(f.targets[0]): f for f in status.body if isinstance(f, ast.Assign)}
        members = self._members("STATUS", {n: self.module.beside(f) for n, f in flags.items()})
        return [m._replace(value=self.module.value("Status")[m.name].value) for m in members]

    def _details(self, fields: Iterable[str]) -> list[Member]:
        meanings = {name.upper(): self.records.meaning(name) for name in fields}
        if states := self.module.value("DESIGN").get("states") if "STATE" in meanings else ():
            meanings["STATE"] += f": {', '.join(states)}"
        return [m._replace(name=m.name.lower()) for m in self._members("DETAIL", meanings)]

    def _about_signal(self, name: str) -> str:
        spec, reading = self.spec, self.spec.reading(name)
        role = "input" if name in spec.inputs else "output" if name in spec.outputs else "schedule"
        facts = [
            role,
            reading.unit and f"in {reading.unit}",
            reading.period and f"wraps at {reading.period:g}",
            reading.range and "from {:g} to {:g}".format(*reading.range),
            reading.every > 1 and f"new every {reading.every} samples",
            reading.held and "held between readings",
        ]
        return ", ".join(fact for fact in facts if isinstance(fact, str) and fact)

    def _about(self) -> str:
        n, context = self.spec.name, self.context
        mirrored = sum(context["counts"][name] for name in context["mirrored"])
        size = self.word * context["size"] + 56 + 8 * math.ceil(self.word * mirrored / 8) + 16
        docstring = ast.get_docstring(ast.Module(self.module.statements, []), clean=False) or ""
        return (
            docstring.rpartition("\nUse\n")[0]
            + f"\nMemory\n    A detector takes {size:,} bytes, and a saved "
            f"state at most {8 * context['saved_words']:,}. Nothing is allocated, nothing "
            "recurses, and nothing but the detector changes."
            f"\n\nUse\n    static {n}_detector detector;\n    {n}_verdict verdict;\n\n"
            f"    {n}_init(&detector);\n"
            f"    {n}_step(&detector, signals, &verdict);  // once in each sample time"
        )


def _about_parameter(default: float, low: float, high: float) -> str:
    bounded = math.isfinite(low) or math.isfinite(high)
    return f"{default:g} unless set" + f", from {low:g} to {high:g}" * bounded
