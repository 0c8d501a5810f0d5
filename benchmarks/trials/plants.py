"""The plants of both trials, and their logs in a data folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from fdigen.errors import DataError

DATA = Path(__file__).resolve().parents[3] / "shared"
SPECS = Path(__file__).with_name("specs")
# A column by its name. `truth` is text, and is empty at healthy samples.
Log = dict[str, np.ndarray]


class Injection(NamedTuple):
    """A size, and the spec's fault that is the right name for it."""

    size: float
    fault: str


@dataclass(frozen=True)
class Plant:
    name: str
    fit: str

    @property
    def trial(self) -> str:
        return "field" if isinstance(self, FieldPlant) else "incidents"

    @property
    def spec(self) -> Path:
        return SPECS / f"{self.name}.yaml"

    def files(self, data: Path, part: str) -> list[Path]:
        """`part` is 'train' or 'test'."""
        folder = data / self.trial / self.name / part
        if files := sorted([*folder.glob("*.csv"), *folder.glob("*.csv.gz")]):
            return files
        raise DataError(
            f"{folder}: it holds no log of '{self.name}'. Name the data folder with --data, or "
            "make one as docs/field.md says"
        )


@dataclass(frozen=True)
class FieldPlant(Plant):
    """Faults start every `spacing` samples from `first`, and have `horizon` samples to show."""

    sensor: str
    actuator: str
    first: int
    spacing: int
    horizon: int
    injections: Mapping[str, Injection]


@dataclass(frozen=True)
class IncidentPlant(Plant):
    # The samples after an incident in which an alarm is not false.
    grace: int


def _injections(
    bias: float, gain: float, ramp: float, noise: float, weak: Injection, suffix: str = ""
) -> dict[str, Injection]:
    return {
        "bias": Injection(bias, f"offset{suffix}"),
        "gain": Injection(gain, f"offset{suffix}"),
        "ramp": Injection(ramp, f"offset{suffix}"),
        "stuck": Injection(0, f"frozen{suffix}"),
        "noise": Injection(noise, f"noisy{suffix}"),
        "actuator": weak,
    }


PLANTS = (
    FieldPlant(
        "tanks",
        fit="k1,k3,k4,spill,y0",
        sensor="y",
        actuator="u",
        first=60,
        spacing=45,
        horizon=150,
        injections=_injections(-0.5, -0.1, -0.01, 0.1, Injection(0.3, "pump")),
    ),
    FieldPlant(
        "axis",
        fit="M,Fv,Fc,OF",
        sensor="qm",
        actuator="vir",
        first=700,
        spacing=1700,
        horizon=1000,
        injections=_injections(1e-5, 0.01, 1e-6, 2e-7, Injection(0.3, "motor")),
    ),
    FieldPlant(
        "heater",
        fit="b,a,c,tau",
        sensor="T1",
        actuator="Q1",
        first=150,
        spacing=100,
        horizon=300,
        injections=_injections(2, 0.1, 0.02, 0.4, Injection(0.5, "element"), suffix="1"),
    ),
    FieldPlant(
        "cell",
        fit="R0,R1,tau1,R2,tau2,g,s0,n1,p0,p1",
        sensor="Voltage",
        actuator="Current",
        first=1200,
        spacing=2000,
        horizon=600,
        injections=_injections(0.1, 0.03, 5e-4, 0.02, Injection(0.3, "shunt")),
    ),
    IncidentPlant("rig", fit="b1,b2,tau1,tau2", grace=150),
    IncidentPlant("riser", fit="tau,k*,l*,o*,C0,vd", grace=240),
    IncidentPlant(
        "water",
        fit="a1,a4,a7,a8,a10,z14,k14,z422,k422,z256,z415,z306,z317,d1,d3,d4,d5,d7,day",
        grace=24,
    ),
)


def chosen(names: list[str]) -> list[Plant]:
    """By their own names or their trial's. No name means all of them."""
    known = dict.fromkeys(name for plant in PLANTS for name in (plant.trial, plant.name))
    if unknown := [name for name in names if name not in known]:
        raise DataError(f"'{unknown[0]}' is no trial or plant. Choose from {', '.join(known)}")
    return [plant for plant in PLANTS if not names or {plant.name, plant.trial} & set(names)]


def read_log(path: Path, needed: list[str]) -> Log:
    try:
        table = pl.read_csv(path, infer_schema=False)
        if missing := [name for name in needed if name not in table.columns]:
            raise DataError(f"{path}: it has no column '{missing[0]}'")
        return {
            name: (column.fill_null("") if name == "truth" else column.cast(float)).to_numpy()
            for name in needed
            for column in [table[name]]
        }
    except (pl.exceptions.PolarsError, OSError) as error:
        raise DataError(f"{path}: {str(error).splitlines()[0]}") from None
