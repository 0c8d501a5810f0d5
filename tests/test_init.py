"""`fdigen init` and `fdigen schema`."""

import copy
import json
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

from fdigen.cli.init import Kind
from fdigen.emit.rendering import render
from fdigen.spec.load import load
from tests.c.native import VECTORIZED, native_text
from tests.emit.generated import run_all
from tests.support import SPECS, fdigen


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", Kind)
def test_every_starter_builds_without_warnings_and_passes_its_tests(kind):
    assert fdigen("init", f"specs/my_{kind}", "--kind", kind).status == 0
    spec = load(f"specs/my_{kind}.yaml")
    assert (spec.name, spec.document["model"]["kind"]) == (f"my_{kind}", kind)
    assert spec.scenarios["faulty"].expect
    built = fdigen("build", "specs")
    assert (built.status, built.err) == (0, "")
    # As C, since five compilations by Numba take minutes. `.ci/check-wheel` runs two with it.
    module, tests = (Path(f"generated/{start}my_{kind}.py").read_text() for start in ("", "test_"))
    run_all(native_text(tests), native_text(module, VECTORIZED))


def test_init_never_replaces_a_file(tmp_path):
    (tmp_path / "pump.yaml").write_text("mine")
    for name in ("pump", "pump.yaml"):
        done = fdigen("init", name)
        assert done.status == 2 and "exists" in done.err
    assert (tmp_path / "pump.yaml").read_text() == "mine"


@pytest.mark.parametrize("name", ["2tanks", "signal", "class", "", "pümpe", "folder/"])
def test_init_refuses_a_name_that_would_not_build(name, tmp_path):
    done = fdigen("init", name)
    assert done.status == 2 and "cannot name a Python module" in done.err
    assert not list(tmp_path.iterdir())


def test_init_lists_the_kinds():
    done = fdigen("init", "pump", "--kind", "pde")
    assert done.status == 2 and "state_space" in done.err


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(fdigen("schema").out)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def as_an_editor_reads(text):
    """YAML 1.2, with its numbers, booleans and nulls."""
    return YAML(typ="safe", pure=True).load(text)


EXAMPLES = {path.stem: path.read_text("utf-8") for path in sorted(SPECS.glob("*.yaml"))}
EXAMPLES |= {str(kind): render(f"starters/{kind}.yaml.j2") for kind in Kind}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_schema_accepts_every_example(name, validator):
    validator.validate(as_an_editor_reads(EXAMPLES[name]))


def test_the_schema_accepts_short_forms_and_empty_keys(validator, tmp_path):
    text = """
        inputs: u
        let:
        disturbances: {load: {bound: 1, decouple: no}}
        model: {kind: difference, states: x, equations: {x: x/2 + u + load + f}, outputs: x}
        noise: {process: null, measurement: 0.1}
        faults:
          f:
        detector: {method: ~}
    """
    (tmp_path / "short.yaml").write_text(text)
    assert load("short.yaml").inputs == ("u",)
    validator.validate(as_an_editor_reads(text))


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("tclab", "sample_time"),
        ("tclab", "model.states.H1.std"),
        ("tclab", "noise.process.H1.std"),
        ("tclab", "unknowns.d1.drift"),
        ("tclab", "faults.heater1.input"),
        ("tclab", "detector.window"),
        ("tclab", "scenarios.weak_heater.expect.within"),
        ("vehicle", "model.Dw"),
        ("vehicle", "disturbances.wind.decouple"),
        ("servo", "model.kind"),
    ],
)
def test_the_schema_rejects_a_misspelt_key(name, path, validator):
    section = document = copy.deepcopy(as_an_editor_reads(EXAMPLES[name]))
    *outer, key = path.split(".")
    for step in outer:
        section = section[step]
    section[f"{key}x"] = section.pop(key)
    assert not validator.is_valid(document)


def test_the_schema_judges_a_model_by_its_kind(validator):
    document = as_an_editor_reads(EXAMPLES["tclab"])
    document["model"]["A"] = [[1]]
    (error,) = validator.iter_errors(document)
    assert "'A' was unexpected" in error.message


def test_every_key_has_a_description(validator):
    for section in (validator.schema, *validator.schema["$defs"].values()):
        assert [k for k, entry in section["properties"].items() if "description" not in entry] == []


def test_the_schema_does_not_replace_a_spec(tmp_path):
    (tmp_path / "pump.yaml").write_text("mine")
    assert fdigen("schema", "-o", "pump.yaml").status == 2
    assert (tmp_path / "pump.yaml").read_text() == "mine"
