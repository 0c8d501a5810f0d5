"""Emits a scenario as a compiled function, for the generated tests and for studies."""

from typing import Any

from fdigen.emit.rendering import render
from fdigen.emit.source import Source
from fdigen.model.simulation import Draws, Simulation
from fdigen.scalar import matrix, ops
from fdigen.scalar.program import Index, Program

LARGEST_UNROLLED = 16
_ENTRY_POINT = """


@_entry_point
def simulate(s, first, normal, uniform, out):
    _simulate(s, first, normal, uniform, out)"""


def add_simulator(source: Source, simulation: Simulation, name: str) -> dict[str, Any]:
    """Adds `name(s, first, normal, uniform, out)`, and returns the widths of its random draws.

    It fills `out` with the samples from `first` on. `s` carries the plant from call to call.
    """
    plant, names = simulation.model.plant, simulation.memory_names
    memory = source.layout.add(f"memory{name}", len(names), "scratch", "")
    program = Program(name, "Simulates the true plant.", ("s", "first", "normal", "uniform", "out"))
    space = source.space(program, len(plant.states) > LARGEST_UNROLLED)
    first = program.argument("first")

    def draws(row: Index) -> Draws:
        return (
            [program.read("normal", row, i) for i in range(len(simulation.normal))],
            [program.read("uniform", row, i) for i in range(len(simulation.uniform))],
        )

    with program.when(program.apply("equal", first, 0)):
        memory.store(program, simulation.start(draws(0)))
    with program.loop("row", program.apply("length", "out")) as row:
        k = ops.named(program.apply("float", first + row), "k")
        signals, after = simulation.sample(k, memory.load(program, "x", names), draws(row), space)
        for column, value in enumerate(matrix.label(signals, "signal", simulation.spec.signals)):
            program.store((row, column), value, array="out")
        memory.store(program, after)
    source.function(program)
    return {"normal": len(simulation.normal), "uniform": len(simulation.uniform)}


def emit_simulator(simulation: Simulation) -> str:
    """A module with the one scenario: `simulate`, `SIZE` (of `s`), `NORMAL` and `UNIFORM`."""
    source = Source()
    widths = add_simulator(source, simulation, "_simulate")
    return render(
        "standalone.py.j2",
        doc="One scenario of a spec, as compiled code.",
        kernels=source.plain_text() + _ENTRY_POINT,
        exports={"SIZE": source.layout.size, **{name.upper(): n for name, n in widths.items()}},
    )
