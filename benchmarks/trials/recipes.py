"""How each plant's logs are cut from the published files. docs/field.md says the same in words.

A recipe is given a function that finds a file by its name, and yields each log with its place.
Rows count from 0, and a range does not hold its end.
"""

import pickle
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import scipy.io

from benchmarks.trials.incidents import UNNAMED
from benchmarks.trials.plants import Log

Find = Callable[[str], Path]
Logs = Iterator[tuple[str, Log]]


def tanks(find: Find) -> Logs:
    table = _csv(find("dataBenchmark.csv"), "uEst", "yEst", "uVal", "yVal")
    for place, record in (("train/est", "Est"), ("test/val", "Val")):
        yield place, {signal: table[signal + record] for signal in "uy"}


def axis(find: Find) -> Logs:
    plain, pulses = (
        _rounded({signal: record[signal].ravel() for signal in ("vir", "qm")}, 10)
        for name in ("DATA_EMPS.mat", "DATA_EMPS_PULSES.mat")
        for record in [scipy.io.loadmat(find(name))]
    )
    yield "train/first", _rows(plain, 0, 12_420)
    yield "test/second", _rows(plain, 12_420, None)
    yield "test/pulses_known", pulses


def heater(find: Find) -> Logs:
    for wave in ("sin_2_50", "sin_5_50", "sin_50_50", "step_50"):
        for part, run in (("train", f"{wave}_run_1"), ("test", f"{wave}_run_2")):
            name = f"validation_experiment_env_2_{run}.csv"
            name = "tclab_sine_test_5min_period.csv" if run == "sin_5_50_run_1" else name
            table = _csv(find(name), "Time", "Q1", "T1", "T2")
            yield f"{part}/{run}", _by_second(np.round(table.pop("Time")), table)


def cell(find: Find) -> Logs:
    cycles = {"train": ("Cycle_1", "HWFTa", "US06"), "test": ("Cycle_2", "HWFTb", "LA92")}
    for part, names in cycles.items():
        for name in names:
            file = find(f"* 25degC_{name}_Pan18650PF.mat")
            record = scipy.io.loadmat(file, simplify_cells=True)["meas"]
            signals = {signal: record[signal] for signal in ("Current", "Voltage")}
            yield f"{part}/{name}", _by_second(np.floor(record["Time"]), signals)


def rig(find: Find) -> Logs:
    healthy, faulty = (_experiments(find(f"tclab_{name}.pickle")) for name in ("cl", "cl_dist"))
    for number in (0, 1, 2):
        yield f"train/healthy_{number}", healthy[number]
    yield "test/healthy_4", _labelled(healthy[4], {})
    names = [
        label.replace("@", device)
        for device in ("sensor", "heater")
        for label in ("@1", "@2", "@1+@2", "@1+@2")
    ]
    faults = {(300 + 600 * n, 600 + 600 * n): name for n, name in enumerate(names)}
    for number in (0, 1):
        yield f"test/faulty_{number}", _labelled(faulty[number], faults)


# The test day, the first row, the fault's first row, the end, and the fault.
RISER = {
    "train/train_0": (4, 1559, None, 3540, ""),
    "train/train_1": (4, 4544, None, 7314, ""),
    "train/train_2": (4, 9594, None, 11_700, ""),
    "test/block_0": (2, 0, 361, 4440, "blockage"),
    # The publishers label all of this as a blockage. Its healthy start is model-labelled.
    "test/block_1": (2, 4700, 5041, 9150, "blockage"),
    "test/leak_0": (2, 9241, 9602, 12_420, "leak"),
    "test/slug_0": (4, 0, 0, 1559, "slugging"),
    "test/slug_1": (4, 2940, 3540, 4544, "slugging"),
    "test/slug_2": (4, 6900, 7314, 9594, "slugging"),
}


def riser(find: Find) -> Logs:
    taps, days = ("Air.P", "Mixture.zone.P", "riser.outlet.P", "P.topsep"), {}
    for day in (2, 4):
        table = _csv(find(f"Testday{day}_merged.csv"), "AirIn", "WaterIn", *taps)
        drops = -np.diff([table[tap] for tap in taps], axis=0)
        days[day] = {"air": table["AirIn"], "water": table["WaterIn"]}
        days[day] |= dict(zip(("dp_line", "dp_riser", "dp_out"), drops, strict=True))
    for place, (day, start, onset, end, fault) in RISER.items():
        log = days[day] if onset is None else _labelled(days[day], {(onset, end): fault})
        yield place, _timed("time", _rounded(_rows(log, start, end), 6))


ATTACKS = (297, 367), (632, 697), (867, 898), (937, 968), (1229, 1329), (1574, 1654), (1940, 1970)
WATER = {
    "F_PU": (1, 2, 4, 6, 7, 8, 10, 11),
    "F_V": (2,),
    "S_PU": (4, 7, 8, 10),
    "P_J": (280, 300, 289, 302, 307, 269, 14, 422, 256, 415, 306, 317),
    "L_T": (1, 2, 3, 4, 5, 7),
}


def water(find: Find) -> Logs:
    signals = [f"{kind}{number}" for kind, numbers in WATER.items() for number in numbers]
    year, quarter = (_csv(find(f"*{name}.csv"), *signals) for name in ("dataset03", "test_dataset"))
    yield "train/year", {signal: values.round(2) for signal, values in year.items()}
    yield "test/quarter", _labelled(quarter, dict.fromkeys(ATTACKS, UNNAMED))


RECIPES = {recipe.__name__: recipe for recipe in (tanks, axis, heater, cell, rig, riser, water)}


def _csv(path: Path, *names: str) -> Log:
    table = pl.read_csv(path, infer_schema=False, truncate_ragged_lines=True).rename(str.strip)
    table = table.select(pl.col(names).str.strip_chars().cast(float)).drop_nulls()
    return {name: table[name].to_numpy() for name in names}


def _rows(log: Log, start: int, end: int | None) -> Log:
    return {name: column[start:end] for name, column in log.items()}


def _rounded(log: Log, digits: int) -> Log:
    return {
        name: column if name == "truth" else np.char.mod(f"%.{digits}g", column).astype(float)
        for name, column in log.items()
    }


def _by_second(seconds: np.ndarray, log: Log) -> Log:
    """Each second's mean, which is NaN if it has no row."""
    cells = seconds.astype(int)
    with np.errstate(invalid="ignore"):
        return _rounded({n: np.bincount(cells, v) / np.bincount(cells) for n, v in log.items()}, 6)


def _timed(name: str, log: Log) -> Log:
    return {name: np.arange(len(next(iter(log.values()))))} | log


def _labelled(log: Log, faults: Mapping[tuple[int, int], str]) -> Log:
    truth = np.full(len(next(iter(log.values()))), "", dtype=object)
    for (start, end), label in faults.items():
        truth[start:end] = label
    return log | {"truth": truth}


class _Ignored:
    def __init__(self, *arguments: Any) -> None: ...

    def __setstate__(self, state: Any) -> None: ...


class _Arrays(pickle.Unpickler):
    """Makes NumPy's arrays and nothing else, since a download's pickle could run any code."""

    def find_class(self, module: str, name: str) -> Any:
        parts = "_frombuffer", "_reconstruct", "ndarray", "dtype", "scalar"
        if module.partition(".")[0] == "numpy" and name in parts:
            return super().find_class(module.replace("numpy.core", "numpy._core"), name)
        return _Ignored


def _experiments(path: Path) -> list[Log]:
    with path.open("rb") as file:
        runs = _Arrays(file).load().values()
    signals = "Q1", "Q2", "T1", "T2"
    logs = (dict(zip(signals, [*run["u"], *run["y"]], strict=True)) for run in runs)
    return [_timed("t", _rounded(log, 6)) for log in logs]
