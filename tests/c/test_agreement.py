"""The C gives what the Python module gives, under the sanitizers.

With FDIGEN_SEEDS set, there are more random specs, the Python side is always compiled by Numba, and
each detector also runs its self-test and is compiled at every level of optimization.
"""

import itertools
import json
import os
import sys
import zlib
from types import ModuleType

import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from fdigen.emit.model.simulator import emit_simulator
from fdigen.model.simulation import Simulation
from fdigen.pipeline import compile_design
from tests.c.native import STRICT, native_text, run, tool
from tests.c.program import Program, self_test, with_gaps
from tests.kalman import lag
from tests.properties.random_specs import KINDS, METHODS, SAMPLES, random_spec
from tests.support import ROOT, SPECS, example, interpreted

pytestmark = pytest.mark.numba

SEEDS = int(os.environ.get("FDIGEN_SEEDS", 0))
LONGEST = 3000


def simulated(spec, scenario):
    simulation = Simulation(spec, scenario)
    simulator = native_text(emit_simulator(simulation), "-O0")
    rows = np.empty((min(scenario.samples, LONGEST), len(spec.signals)))
    draws = map(np.ascontiguousarray, simulation.draw(len(rows), np.random.default_rng(0)))
    simulator.simulate(np.zeros(simulator.SIZE), 0, *draws, rows)
    return rows


def optimized(program):
    """Some of gcc's warnings need the optimizer."""
    for level in ("-O2", "-O3", "-Os") if SEEDS else ():
        run(tool("gcc"), *STRICT, level, "-c", program.source, cwd=program.source.parent)
    return program


def compared(design, rows, folder, **settings):
    if SEEDS:
        self_test(design, folder)
    module = compile_design(design) if SEEDS else interpreted(design)
    return optimized(Program.of(design, folder)).assert_agrees(module, rows, **settings)


def committed(path):
    """Imported as its generated tests do, so that Numba compiles it once for both."""
    module = ModuleType(f"{path.stem}_{zlib.crc32(bytes(path)):08x}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module


@pytest.mark.parametrize("name", sorted(path.stem for path in SPECS.glob("*.yaml")))
def test_every_example_agrees_with_numba(name, tmp_path):
    spec = fdigen.load(SPECS / f"{name}.yaml")
    path = ROOT / "generated" / f"{spec.name}.py"
    program = optimized(Program(spec, path.read_text(encoding="utf-8"), tmp_path))
    module = committed(path)
    faulty = [scenario for scenario in spec.scenarios.values() if scenario.faults]
    events = 0
    for scenario in faulty if SEEDS else faulty[:2]:
        rows = simulated(spec, scenario)
        events += len(program.assert_agrees(module, rows).events)
        program.assert_agrees(module, with_gaps(rows), threshold=0.8 * module.THRESHOLD)
    assert events


@pytest.mark.parametrize("after_alarm", ["continue", "track"])
def test_the_gate_and_the_tracker(after_alarm, tmp_path):
    design = derive(fdigen.load(example("tclab", window=8, confirm=2, after_alarm=after_alarm)))
    rows = with_gaps(simulated(design.spec, next(iter(design.spec.scenarios.values())))[:80])
    rows[12, -1] += 50.0
    rows[35:55, -1] += 5.0
    result = compared(design, rows, tmp_path)
    assert result.events and not result.alarm[12]


def test_the_loops_of_large_models(tmp_path, monkeypatch):
    for module in ("emit.kalman.bank", "design.kalman.blocks"):
        monkeypatch.setattr(f"fdigen.{module}.LARGEST_UNROLLED", 0)
    design = derive(fdigen.load(example("tclab", window=8)))
    rows = with_gaps(simulated(design.spec, next(iter(design.spec.scenarios.values())))[:40])
    rows[30:, -1] += 5.0
    assert compared(design, rows, tmp_path).events
    assert "orthogonalize" in (tmp_path / "tclab.c").read_text()


@pytest.mark.parametrize(
    "settings",
    [
        {"slow": {"stride": 2}, "limits": {"fast": {"weak": 2}}, "confirm": 2},
        {"after_alarm": "track"},
        {"method": "tracking", "window": None},
    ],
    ids=["slow", "track", "tracking"],
)
def test_failing_sensors_tables_and_parameters(settings, tmp_path):
    document = lag.spec(**{k: v for k, v in ({"window": 8} | settings).items() if v})
    document["parameters"] = {"pole": {"value": 0.8, "tunable": True}}
    document["signals"] = {"a": {"range": [0, 7]}, "b": {"held": True}}
    table = "interp2(x, u, [0, 20], [0, 20], [[0, 2], [0, 2]])"
    document["model"]["equations"] = {"x": f"pole*x + {table}"}
    rows = lag.rows(lag.command(170))
    rows[:, 1] = rows[:, 1].clip(0, 7)
    rows[5:9, 2], rows[55:85, 1] = rows[5, 2], rows[54, 1]
    rows[130:, 2] += np.random.default_rng(1).normal(0, 0.6, 40)
    design = derive(fdigen.load(document))
    assert compared(design, with_gaps(rows), tmp_path, parameters={"pole": 0.9}).events


@pytest.mark.parametrize("method", METHODS)
def test_random_specs_agree(method, tmp_path):
    # Each method begins with another kind.
    kinds = np.roll(KINDS, METHODS.index(method)).tolist()
    wanted, tried = SEEDS or 1, 0
    for seed, kind in zip(range(20 * wanted), itertools.cycle(kinds)):
        document = random_spec(seed, kind, method)
        print(seed, json.dumps(document))
        try:
            design = derive(fdigen.load(document))
        except (fdigen.SpecError, fdigen.DesignError):
            continue
        rows = Simulation(design.spec, design.spec.scenarios["healthy"]).run(SAMPLES, seed)
        rows[60:, -1] += 3.0
        compared(design, with_gaps(rows, seed), tmp_path)
        if (tried := tried + 1) == wanted:
            break
    assert tried == wanted
