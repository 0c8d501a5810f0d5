"""How faults reach a filter's residual."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fdigen.scalar.matrix import Floats


class SignatureSystem(NamedTuple):
    """How unit faults of profile f reach a white residual (Zhang and Basseville, (45)-(46)).

    signature = readout Γ + direct f, and then Γ becomes transition Γ + forcing f.
    """

    transition: Any
    forcing: Any
    readout: Any
    direct: Any


def respond(systems: Sequence[SignatureSystem], shapes: Floats) -> Floats:
    """To faults that begin with the first system: ages by channels by faults."""
    effect, responses = np.zeros_like(systems[0].forcing), []
    for system, shape in zip(systems, shapes, strict=False):
        responses.append(system.readout @ effect + system.direct * shape)
        effect = system.transition @ effect + system.forcing * shape
    return np.array(responses)


def of_drivers(systems: Sequence[SignatureSystem], columns: list[int]) -> list[SignatureSystem]:
    return [s._replace(forcing=s.forcing[:, columns], direct=s.direct[:, columns]) for s in systems]


def step_energies(systems: Sequence[SignatureSystem]) -> Floats:
    """What unit steps from the first system on add to the squared residual: ages by faults."""
    return np.asarray(np.sum(respond(systems, np.ones(len(systems))) ** 2, axis=1))
