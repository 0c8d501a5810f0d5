"""Specs past the limits. As a program, it tries each under a cap and prints what was said."""

import json
import resource
import sys
import time
from pathlib import Path

import fdigen
from fdigen.errors import SpecError
from tests.plants import TANK, plant, saved

MEMORY, SECONDS = 3 << 30, 60


def many(prefix, count, value):
    return {f"{prefix}{i}": value for i in range(count)}


def chain(count, first, step):
    return {"c0": first} | {f"c{i + 1}": step.format(f"c{i}") for i in range(count)}


def wide(states, faults, window):
    return plant(
        {name: f"-{name}" for name in many("x", states, 0)},
        faults=many("f", faults, {"output": "y"}),
        detector={"window": window},
    )


def dae(variables):
    equations = ["der(x) = -x", *(f"{name} = {text}" for name, text in variables.items())]
    return plant(
        {"x": "-x"}, model={"kind": "dae", "variables": [*variables], "equations": equations}
    )


def texts():
    laughs = "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(30))
    return {
        "tower": TANK.replace("0.4", "9^9^9^9"),
        "digits": TANK.replace("0.4", "9" * 100_000),
        "aliases": f"a0: &a0 x\n{laughs}",
        "long aliases": f"a: &a {'x' * 10_000}\nb: [{'*a, ' * 1000}]",
        "circular alias": "a: &a [*a]",
        "circular merge": "a: &a {<<: *a}",
        "window": TANK.replace("window: 5", "window: 1e9"),
        "yaml brackets": "a: " + "[" * 5000 + "]" * 5000,
        "yaml dashes": "- " * 5000 + "a",
        "bytes": TANK + " " * 3_000_000,
    }


def mappings():
    signals = many("u", 100, 0)
    cube, axis = dict.fromkeys("ijl", 1000), list(range(60))
    circular = {}
    circular["model"] = circular
    return {
        "brackets": plant({"x": "(" * 5000 + "x" + ")" * 5000}),
        "signs": plant({"x": "-" * 5000 + "x"}),
        "terms": plant({"x": "x + " * 100_000 + "x"}),
        "factors": plant({"x": "*".join(f"sin(x + {i})" for i in range(3000))}),
        "exact powers": plant({"x": "(" * 9 + "x + x" + ")^64" * 9}),
        "doubling lets": plant({"x": "c60"}, let=chain(60, "x", "sin({0}) + cos({0})")),
        "deep lets": plant({"x": "c900"}, let=chain(900, "x", "sin({0})")),
        "a large let, used often": plant(
            {"x": "-x"}, let=chain(11, "x", "sin({0}) + cos({0})") | many("d", 4000, "c11")
        ),
        "doubling faulty parameters": plant(
            {"x": "-c60*x"},
            parameters=chain(60, 1, "sin({0}) + cos({0})"),
            faults={"f": {"parameter": "c0"}},
        ),
        "parameters": plant({"x": "-x"}, parameters=many("p", 50_000, 1)),
        "inputs": plant({"x": "-x"}, inputs=list(many("u", 50_000, 0))),
        "states": wide(1000, 1, 5),
        "faults": wide(1, 1000, 5),
        "bank": wide(200, 50, 10_000),
        "delayed states": plant({"x": "x[k-900]"}, "difference"),
        "lag": plant({"x": "u[k-1e9]"}),
        "past values": plant({"x": "+".join(f"{u}[k-1000]" for u in signals)}, inputs=[*signals]),
        "substeps": plant({"x": "-x^3"}, model={"discretization": {"substeps": 1e6}}),
        "samples": plant({"x": "-x"}, scenarios={"run": {"samples": 1e15}}),
        "scenarios": plant({"x": "-x"}, scenarios=many("s", 5000, {"samples": 9})),
        "varying covariance": wide(20, 1, 5)
        | {"noise": {"process": [[f"u^2 + {i == j:d}" for i in range(20)] for j in range(20)]}},
        "index": plant({"x": "-x"}, repeat={"i": 10**9 - 1}),
        "indices": plant({"x": "-x"}, repeat=many("i", 5000, 2)),
        "repeated keys": plant({"x": "-x"}, repeat=cube, let={"a$i_$j_$l": "1"}),
        "repeated items": plant({"x": "-x"}, repeat=cube, inputs=["u$i_$j_$l"]),
        "repeated text": plant({"x": "-x"}, repeat=cube, let={"a$i": "x + " * 100_000}),
        "repeated arithmetic": plant({"x": "sum(i, sum(j, $(i + j)))"}, repeat=cube),
        "repeated states": plant({"x$i": "-x$i"}, outputs={"y": "x1"}, repeat=cube),
        "nested sums": plant({"x": "sum(i, " * 5000 + "x" + ")" * 5000}, repeat={"i": 1}),
        "table": plant({"x": f"interp2(x, u, {axis}, {axis}, {[axis] * len(axis)})"}),
        "every": plant({"x": "-x"}, signals={"y": {"every": 1e9}}),
        "equations": dae({f"a{i}": "u" for i in range(2000)}),
        "doubling variables": dae(chain(60, "x", "sin({0}) + cos({0})")),
        "loop": dae({f"a{i}": f"exp(a{i})*a{(i + 1) % 200} - u" for i in range(200)}),
        "circular mapping": circular,
    }


def main(folder):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))
    for name, source in (texts() | mappings()).items():
        start, said = time.process_time(), "built"
        try:
            fdigen.build(saved(folder, source) if isinstance(source, str) else source, folder)
        except SpecError as error:
            said = str(error)
        print(json.dumps([name, round(time.process_time() - start, 1), said]), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
