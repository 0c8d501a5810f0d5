"""The sections that end every report: the detector, and the model as its author wrote it."""

from collections.abc import Callable, Iterator, Mapping

from markupsafe import Markup

from fdigen.design.base import UNDETECTABLE, Design
from fdigen.report import mathml
from fdigen.report.page import ROWS, Block, Formulas, Points, Section, Table, number
from fdigen.spec import forms, schema
from fdigen.spec.implicit import sides
from fdigen.spec.types import Fault, Spec
from fdigen.spec.validate import validate

# A matrix with more entries is only named.
ENTRIES = 400


def design_sections(design: Design) -> list[Section]:
    threshold = f"The spec's threshold is {design.threshold.value:g}: {design.threshold.origin}."
    notes = Points([design.summary, threshold, *design.notes])
    return [
        Section("Detector", [notes, Points(design.warnings, warning=True)]),
        Section("Model", [block for block in _model(design.spec) if _has_content(block)]),
    ]


def size_table(design: Design) -> Table:
    caption = (
        "The smallest fault that is sure to be detected"
        if design.probe is None
        else f"The smallest fault detected 9 times in 10 within {design.event_window} samples"
    )
    rows = [
        (name, number(size) if size < UNDETECTABLE else "none")
        for name, size in design.sizes.items()
    ]
    return Table(("fault", "size"), rows, caption)


def _has_content(block: Block) -> bool:
    return bool(getattr(block, "lines", getattr(block, "rows", block)))


def _model(spec: Spec) -> Iterator[Block]:
    document = validate(spec.document, spec.place)
    model = document.model
    signals = {"Inputs": spec.inputs, "Scheduled on": spec.schedule, "Outputs": spec.outputs}
    listed = "".join(f" {role}: {', '.join(names)}." for role, names in signals.items() if names)
    yield f"Kind {model.kind}, sampled every {spec.sample_time:g} s.{listed}"
    step = mathml.derivative if getattr(spec.model, "continuous", False) else mathml.following
    if isinstance(model, schema.StateSpace):
        yield from _state_space(model, spec, step)
    elif isinstance(model, schema.Equations):
        yield _definitions("States", model.equations, lambda name: step(mathml.name(name)))
    elif isinstance(model, schema.Dae):
        yield _implicit(model.equations)
    elif isinstance(model, schema.Transfer):
        yield _definitions("Block diagram", model.equations)
    yield _definitions("Outputs", model.outputs)
    yield _definitions("Where", document.let)
    values = {name: parameter.value for name, parameter in document.parameters.items()}
    yield _definitions("Parameters", values, side_by_side=True)

    rows = []
    for group in schema.Noises.model_fields:
        noises = getattr(document.noise, group)
        if getattr(noises, "matrix", None):
            yield _matrices(f"Covariance of the {group} noise", {"Σ": noises.matrix})
        rows += _entries(f"noise: {group}", getattr(noises, "by_name", noises))
    rows += _entries("initial state", getattr(model, "states", {}))
    rows += _entries("unknown", document.unknowns) + _entries("disturbance", document.disturbances)
    yield Table(("", "name", "as declared"), rows, "Uncertainty")
    rows = _entries("signal", document.signals)
    rows += _entries(
        "parameter", {n: p for n, p in document.parameters.items() if p.range or p.tunable}
    )
    rows += [
        ("variable", name, f"first guess {guess or 0}")
        for name, guess in getattr(model, "variables", {}).items()
    ]
    yield Table(("", "name", "as declared"), rows, "Readings, ranges and guesses")
    rows = [
        (name, _entry(fault), _shape(document.faults[name])) for name, fault in spec.faults.items()
    ]
    yield Table(("fault", "enters", "profile"), rows, "Faults")


def _entry(fault: Fault) -> str:
    if fault.site is None:
        return "as the model shows"
    if fault.failure == "stuck":
        return f"holds the {fault.site} {fault.target} at a constant"
    if fault.failure == "noise":
        return f"adds white noise to the output {fault.target}"
    if fault.site == "state":
        return f"adds to the equation of {fault.target}"
    return f"{'scales' if fault.gain else 'adds to'} the {fault.site} {fault.target}"


def _shape(fault: schema.Fault) -> str:
    return fault.profile + (f", of a size {_declared(fault.range)}" if fault.range else "")


def _declared(value: object) -> str:
    if isinstance(value, list):
        return f"from {value[0]} to {value[1]}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _implicit(equations: Mapping[int | str, str]) -> Formulas:
    lines = []
    for key, text in list(equations.items())[:ROWS]:
        label = mathml.label(str(key + 1) if isinstance(key, int) else key)
        written = mathml.sign("=").join(map(mathml.expression, sides(text)))
        lines.append(mathml.tag("mrow", label, written))
    more = f" (the first {ROWS} of {len(equations):,})" * (len(equations) > ROWS)
    return Formulas("Equations" + more, lines)


def _entries(role: str, sections: Mapping[str, forms.Section]) -> list[tuple[str, ...]]:
    given = {name: section.model_dump(exclude_unset=True) for name, section in sections.items()}
    return [
        (role, name, ", ".join(f"{key} {_declared(value)}" for key, value in keys.items()))
        for name, keys in given.items()
    ]


def _definitions(
    caption: str,
    texts: Mapping[str, str | None],
    left: Callable[[str], Markup] = mathml.name,
    side_by_side: bool = False,
) -> Formulas:
    given = [(name, text) for name, text in texts.items() if text is not None]
    lines = [mathml.equation(left(name), mathml.expression(text)) for name, text in given[:ROWS]]
    more = f" (the first {ROWS} of {len(given):,})" * (len(given) > ROWS)
    return Formulas(caption + more, lines, side_by_side)


def _matrices(caption: str, matrices: Mapping[str, list[list[str]]]) -> Formulas:
    def shown(rows: list[list[str]]) -> Markup:
        if sum(map(len, rows)) > ENTRIES:
            return mathml.tag("mtext", f"a {len(rows)} × {len(rows[0])} matrix")
        return mathml.matrix(rows)

    lines = [mathml.equation(mathml.name(name), shown(rows)) for name, rows in matrices.items()]
    return Formulas(caption, lines, side_by_side=True)


def _state_space(
    model: schema.StateSpace, spec: Spec, step: Callable[[Markup], Markup]
) -> Iterator[Formulas]:
    def given(part: schema.Matrices) -> dict[str, list[list[str]]]:
        found = {key: getattr(part, key) for key in schema.Matrices.model_fields}
        # A flat list may stand for a column.
        heights = dict.fromkeys("AB", len(model.states)) | dict.fromkeys("CD", len(model.outputs))
        return {
            "_".join(key): rows if len(rows) == heights[key[0]] else [[x] for x in rows[0]]
            for key, rows in found.items()
            if rows
        }

    used = {key for part in (model, *model.vertices) for key in given(part)}
    vectors = {"x": model.states, "u": spec.inputs, "d": spec.disturbances, "f": spec.faults}
    vectors |= {"w": spec.noise.sources, "y": spec.outputs}
    lines, shown = [], {"x", "y"}
    moved, mass = step(mathml.name("x")), {"E": model.E} if model.E else {}
    moved = mathml.tag("mrow", mathml.name("E"), mathml.sign("⋅"), moved) if mass else moved
    for left, keys in ((moved, "AB"), (mathml.name("y"), "CD")):
        factors = {keys[0]: "x", keys[1]: "u"} | {f"{keys[1]}_{v}": v for v in "dfw"}
        terms = {key: vector for key, vector in factors.items() if key in used}
        shown |= set(terms.values())
        if terms:
            right = " + ".join(f"{key}*{vector}" for key, vector in terms.items())
            lines.append(mathml.equation(left, mathml.expression(right)))
    yield Formulas("Equations", lines)
    columns = {v: [[name] for name in names] for v, names in vectors.items() if v in shown}
    yield _matrices("With", columns | mass | given(model))
    for count, vertex in enumerate(model.vertices, 1):
        yield _matrices(f"Vertex {count}, with the weight {vertex.weight}", given(vertex))
