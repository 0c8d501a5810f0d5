"""Whatever a spec holds, only fdigen's own errors come out. Set FUZZ_ROUNDS for a longer run."""

import contextlib
import copy
import os
import random

import pytest
import yaml

from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from fdigen.errors import DesignError, SpecError
from fdigen.model.build import detector_model
from fdigen.model.simulation import Simulation
from fdigen.spec.fingerprint import model_fingerprint
from fdigen.spec.load import load
from fdigen.spec.unused import unused
from tests.plants import TANK, plant
from tests.support import example

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
ATOMS = ["x", "u", "y", "f", "c", "t", "k", "0", "1", "2", ".5", "1e308", "1e-320", "u[k-1]"]
MARKS = [*"+-*/^%()[],<>.'\"\\=#:;@\n\0²θ", "**", " if ", " else ", " and ", " not ", "lambda"]
MARKS += ["sin(", "interp(", "max(", "[k-", "__import__(", "exit()", "1e999", "\ud800"]
MARKS += ["$", "$i", "$(i", "sum(i,", "der(", "np.", "interp2(", "[["]
FORMS = ["{}+{}", "{}-{}", "{}*{}", "{}/{}", "({})^({})", "({})%({})", "-{}", "({} if {} else {})"]
FORMS += [f"{name}({{}})" for name in ("sqrt", "log", "exp", "tan", "sign", "floor", "atanh")]
FORMS += ["({}<{})", "({} or {})", "clip({},{},{})", "atan2({},{})", "interp({},[0,c],[{},{}])"]
FORMS += ["u[k-({})]", "np.where({},{},{})", "interp2({},{},[0,1],[0,2],[[1,2],[3,5]])"]
FORMS += ["interp2({},{},[0,c],[0,2],[[1,{}],[3,5]])"]
VALUES = [None, "", "0", "-1", "1e308", "1e-320", "nan", "x", "u", "y", "h", "t", "free", "true"]
VALUES += [[], {}, [[]], [None], ["1", "2"], [["1"], "2"], {"at": {}}, {"std": "1"}, {"a": None}]
VALUES += [{"by_name": "1"}, {"matrix": {}}, "a\nb", "\ud800", float("inf"), 10**400, b"x", 1j]
VALUES += ["inf", "stuck", "noise", "static", "dae", "$i", "$(i-2)", "der(h)", ["0", "inf"]]
KEYS = ["kind", "initial", "like", "bound", "at", "A", "vertices", "mode", "method", "", 1, None]
KEYS += ["range", "period", "every", "held", "value", "tunable", "effect", "E", "repeat", "a$i"]
SENSORS = """
repeat: {i: 2, side: [l, r]}
sample_time: 0.1
parameters: {a$i: {value: 1, range: [0, inf], tunable: true}, n: 2}
inputs: [u_$side]
signals:
  u_$side: {range: [-5, 5], column: $side motor}
  y1: {period: 2*pi, unit: rad}
  y2: {range: [0, 9], every: 3, held: true}
model:
  kind: state_space
  time: continuous
  states: {x$i: {initial: 1, std: 1, range: [0, inf]}}
  E: [[1, 1], [0, 0]]
  A: [[-a1, 0], [1, -a2]]
  B: [[1, 0], [0, 1]]
  outputs: {y$i: "x$i + sum(side, u_$side)"}
noise: {process: {x1: {density: 0.1}}, measurement: {y$i: {std: 0.1}}}
faults:
  jam: {input: u_l, effect: stuck, range: [-1, 1]}
  frozen$i: {output: y$i, effect: stuck}
  noisy: {output: y1, effect: noise}
scenarios:
  run:
    samples: 20
    signals: {u_$side: "1 - x2[k-1]"}
    faults: {jam: {at: 2, value: 1}, frozen$i: {at: $i, until: 9}, noisy: {at: 1, size: 1}}
"""


def expression(draw, depth):
    if depth == 0 or draw.random() < 0.2:
        return draw.choice(ATOMS)
    return draw.choice(FORMS).format(*(expression(draw, depth - 1) for _ in range(3)))


def outcome(source, last_stage=detector_model):
    """Whether the source is accepted. Any other exception fails the test, and shows the source."""
    try:
        with contextlib.suppress(SpecError, DesignError):
            spec = load(source)
            model_fingerprint(spec), unused(spec), last_stage(spec)
            return True
    except Exception as error:
        shown = source if isinstance(source, dict) else source.read_bytes()
        raise AssertionError(ascii(shown)) from error
    return False


def emitted(spec):
    return compile(emit_module(derive(spec)), "module", "exec")


def test_scrambled_expressions():
    draw, keys = random.Random(0), {"parameters": {"c": 2}, "repeat": {"i": 2}}
    texts = (
        "".join(draw.choices(ATOMS + MARKS, k=draw.randint(1, 6))) for _ in range(1000 * ROUNDS)
    )
    assert {outcome(plant({"x": text}, **keys)) for text in texts} == {True, False}


def test_well_formed_expressions():
    draw, seen = random.Random(1), set()
    for turn in range(80 * ROUNDS):
        kind, outputs = draw.choice(["ode", "difference"]), {"y": f"x + {expression(draw, 1)}"}
        at = {"linearize": {"at": {"u": 1}}} if turn % 7 == 0 else None
        document = plant({"x": expression(draw, 3)}, kind, outputs, model=at, parameters={"c": 2})
        seen.add(outcome(document, detector_model if turn % 8 else emitted))
    assert seen == {True, False}


def slots(value):
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from slots(value[key])


def simulated(spec):
    load(spec, bare=True), detector_model(spec)
    for scenario in list(spec.scenarios.values())[-1:]:
        Simulation(spec, scenario).run(3)


def test_random_daes():
    draw, seen = random.Random(4), set()
    atoms = ["x", "z", "a", "b", "der(x)", "der(z)", "der(x*z)", "u", "f", "c", "0", "1", "t"]
    forms = ["{}", "{}", "{} + {}", "{} - 2*{}", "{}*{}", "sin({}) + {}", "{}/{}", "max({}, {})"]

    def side():
        return draw.choice(forms).format(*draw.choices(atoms, k=2))

    for turn in range(60 * ROUNDS):
        equations = [
            f"{draw.choice([a, a, side()])} = {side()}" for a in ("der(x)", "der(z)", "a", "b")
        ]
        model = {"kind": "dae", "states": ["x", "z"], "variables": ["a", "b"]}
        model |= {"equations": equations, "outputs": {"y": f"x + {side()}"}}
        document = plant({"x": "0"}, model=model, parameters={"c": 2})
        seen.add(outcome(document, detector_model if turn % 8 else emitted))
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("text", "names", "last_stage", "count"),
    [
        (
            TANK,
            "gas_pipeline unstable_loop unknown_load vehicle four_tank armax_chain",
            detector_model,
            500,
        ),
        (SENSORS, "pump three_tanks air_handler", simulated, 200),
    ],
    ids=["models", "sensors"],
)
def test_mutated_documents(text, names, last_stage, count):
    draw, seen = random.Random(2), set()
    seeds = [yaml.load(text, yaml.BaseLoader), *map(example, names.split())]
    assert outcome(seeds[0], last_stage)
    for _ in range(count * ROUNDS):
        document = copy.deepcopy(draw.choice(seeds))
        (holder, key), (other, other_key) = draw.choices(list(slots(document)), k=2)
        value = copy.deepcopy(draw.choice([other[other_key], draw.choice(VALUES)]))
        if draw.random() < 0.2:
            del holder[key]
        elif isinstance(holder, dict) and draw.random() < 0.25:
            holder[draw.choice([*KEYS, other_key])] = value
        else:
            holder[key] = value
        seen.add(outcome(document, last_stage))
    assert seen == {True, False}


def test_mutated_files(tmp_path):
    draw, seen, path = random.Random(3), set(), tmp_path / "spec.yaml"
    pieces = [*"{}[]:,-?&*!|>'\"%#\t\n ", "&a ", "*a ", "<<: ", "!!set ", "? ", "\n---\n", "\x85"]
    pieces += ['"\\U99999999"', '"\\ud800"', "%YAML 9.9\n", "!<%ff> ", "\ufeff", "|9"]
    for _ in range(500 * ROUNDS):
        raw = bytearray(TANK.encode())
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(raw))
            new = draw.choice(pieces).encode() if draw.random() < 0.8 else draw.randbytes(2)
            raw[at : at + draw.choice([0, 0, 1, 9])] = new
        path.write_bytes(raw)
        seen.add(outcome(path))
    assert seen == {True, False}
