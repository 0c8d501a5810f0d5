"""The C gives what the Python module gives, under the sanitizers.

With FDIGEN_SEEDS set, there are more random specs, the Python side is always compiled by Numba, and
each detector also runs its self-test and is compiled at every level of optimization.
"""

import itertools
import json
import os

import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from fdigen.emit.simulator import emit_simulator
from fdigen.model.simulation import Simulation
from fdigen.pipeline import compile_design
from tests.c.native import STRICT, native_text, run, tool
from tests.c.program import Program, self_test, with_gaps
from tests.properties.random_specs import KINDS, METHODS, SAMPLES, random_spec
from tests.support import SPECS, example, example_design, example_module, interpreted

SEEDS = int(os.environ.get("FDIGEN_SEEDS", 0))
LONGEST = 3000


def simulated(spec, scenario):
    simulation = Simulation(spec, scenario)
    simulator = native_text(emit_simulator(simulation), "-O0")
    rows = np.empty((min(scenario.samples, LONGEST), len(spec.signals)))
    draws = map(np.ascontiguousarray, simulation.draw(len(rows), np.random.default_rng(0)))
    simulator.simulate(np.zeros(simulator.SIZE), 0, *draws, rows)
    return rows


def built(design, folder):
    program = Program(design, folder)
    # Clang's warnings all come from its front end. Some of gcc's need the optimizer.
    run(tool("clang"), *STRICT, "-fsyntax-only", program.source)
    if SEEDS:
        self_test(design, folder)
        for compiler, level in itertools.product(("gcc", "clang"), ("-O2", "-O3", "-Os")):
            run(tool(compiler), *STRICT, level, "-c", program.source, cwd=folder)
    return program


@pytest.mark.parametrize("name", sorted(path.stem for path in SPECS.glob("*.yaml")))
def test_every_example_agrees_with_numba(name, tmp_path):
    design = example_design(name)
    program, module = built(design, tmp_path), example_module(name)
    faulty = [scenario for scenario in design.spec.scenarios.values() if scenario.faults]
    events = 0
    for scenario in faulty if SEEDS else faulty[:2]:
        rows = simulated(design.spec, scenario)
        events += len(program.assert_agrees(module, rows).events)
        program.assert_agrees(module, with_gaps(rows), threshold=0.8 * module.THRESHOLD)
    assert events


@pytest.mark.parametrize("after_alarm", ["continue", "track"])
def test_the_gate_and_the_tracker(after_alarm, tmp_path):
    design = derive(fdigen.load(example("tclab", window=8, confirm=2, after_alarm=after_alarm)))
    rows = with_gaps(simulated(design.spec, next(iter(design.spec.scenarios.values())))[:80])
    rows[12, -1] += 50.0
    rows[35:55, -1] += 5.0
    module = compile_design(design) if SEEDS else interpreted(design)
    result = built(design, tmp_path).assert_agrees(module, rows)
    assert result.events and not result.alarm[12]


def test_the_loops_of_large_models(tmp_path, monkeypatch):
    for module in ("kalman.bank", "kalman.correction"):
        monkeypatch.setattr(f"fdigen.emit.{module}.LARGEST_UNROLLED", 0)
    design = derive(fdigen.load(example("tclab", window=8)))
    rows = with_gaps(simulated(design.spec, next(iter(design.spec.scenarios.values())))[:40])
    rows[30:, -1] += 5.0
    program = built(design, tmp_path)
    assert "orthogonalize" in program.source.read_text()
    module = compile_design(design) if SEEDS else interpreted(design)
    assert program.assert_agrees(module, rows).events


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
        module = compile_design(design) if SEEDS else interpreted(design)
        built(design, tmp_path).assert_agrees(module, with_gaps(rows, seed))
        if (tried := tried + 1) == wanted:
            break
    assert tried == wanted
