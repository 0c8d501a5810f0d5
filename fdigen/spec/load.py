"""From any source to a `Spec`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fdigen.errors import Place, SpecError
from fdigen.spec import schema
from fdigen.spec.declarations import declare, module_name
from fdigen.spec.faults import read_faults
from fdigen.spec.models import read_model
from fdigen.spec.python_reader import plain_data, run_file
from fdigen.spec.ranges import check_inside, optional_range, read_range
from fdigen.spec.readings import read_readings
from fdigen.spec.repeats import expanded
from fdigen.spec.scenarios import read_scenarios
from fdigen.spec.scope import Scope
from fdigen.spec.settings import read_settings
from fdigen.spec.sizes import check_bank
from fdigen.spec.types import Range, Spec
from fdigen.spec.uncertainty import read_disturbance, read_noises, read_unknown
from fdigen.spec.validate import validate
from fdigen.spec.yaml_reader import read_text, read_yaml

Source = str | os.PathLike[str] | Spec | Mapping[Any, Any]


def load(source: Source, bare: bool = False) -> Spec:
    """Validates a YAML file, a Python file that defines `spec`, or a mapping shaped like YAML.

    `bare` reads the structure alone. The spec then needs no output, fault or sample time, its
    detector and scenarios are not read, and each `let` name that varies stays a symbol.
    """
    file = None
    if isinstance(source, str | os.PathLike):
        file = Path(source)
        if file.suffix.lower() != ".py":
            return resolve(*read_yaml(read_text(file), str(file)), file, bare)
        source = run_file(file)
    if isinstance(source, Spec):
        return resolve(source.document, source.place, bare=True) if bare else source
    root = Place(str(file or "<spec>"))
    if not isinstance(source, Mapping):
        raise SpecError(f"{root}: a spec is a path or a mapping, not a {type(source).__name__}")
    return resolve(plain_data(source, root), root, file, bare)


def resolve(written: Any, root: Place, file: Path | None = None, bare: bool = False) -> Spec:
    """Validates plain data: mappings, lists and text."""
    data, root = expanded(written, root)
    document = validate(_structure_of(data) if bare else data, root)
    names = declare(document, root)
    constants, measured = names.constants, names.measured
    schedule = {
        name: read_range(ends, constants, root / "schedule" / name, finite=True)
        for name, ends in document.schedule.items()
    }
    model, lets = read_model(document, names, schedule, root, bare)
    if not (document.faults or bare):
        raise (root / "faults").error("declare at least one, such as 'bias: {output: NAME}'")
    spec = Spec(
        name=module_name(document, root, file),
        description=document.description.strip(),
        sample_time=names.sample_time,
        parameters=names.parameters,
        inputs=tuple(document.inputs),
        schedule=schedule,
        unknowns={
            name: read_unknown(unknown, constants, root / "unknowns" / name)
            for name, unknown in document.unknowns.items()
        },
        disturbances={
            name: read_disturbance(disturbance, measured, root / "disturbances" / name)
            for name, disturbance in document.disturbances.items()
        },
        model=model,
        noise=read_noises(document, getattr(model, "continuous", False), measured, root / "noise"),
        faults=read_faults(document, model, lets, constants, root),
        detector=read_settings(document, names, root / "detector"),
        scenarios=read_scenarios(document, names, root / "scenarios"),
        place=root,
        document=data,
        lets=lets,
        written=written,
        readings=read_readings(document, constants, root / "signals"),
        parameter_ranges=_parameter_ranges(document, constants, root / "parameters"),
        tunable=tuple(name for name, given in document.parameters.items() if given.tunable),
    )
    if not bare:
        check_bank(spec, len(getattr(model, "states", ())) + len(spec.unknowns))
    return spec


def _structure_of(data: Any) -> Any:
    if not (isinstance(data, dict) and isinstance(data.get("model"), dict)):
        return data
    kept = {key: value for key, value in data.items() if key not in ("detector", "scenarios")}
    if isinstance(faults := data.get("faults"), dict):
        # Only the detector's method gives a limit its meaning.
        kept["faults"] = {
            name: fault | {"limit": None} if isinstance(fault, dict) else fault
            for name, fault in faults.items()
        }
    return kept | {"model": data["model"] | {"outputs": data["model"].get("outputs") or {}}}


def _parameter_ranges(document: schema.Document, scope: Scope, place: Place) -> dict[str, Range]:
    ranges = {}
    for name, given in document.parameters.items():
        if ends := optional_range(given.range, scope, place / name / "range"):
            check_inside(scope.number(name, place / name), ends, place / name / "value")
            ranges[name] = ends
    return ranges
