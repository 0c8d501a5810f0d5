"""Calibrates each plant's spec on its healthy logs, and scores the detector on other logs."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import fdigen
from benchmarks.trials import field, incidents, wording
from benchmarks.trials.plants import DATA, FieldPlant, IncidentPlant, Log, Plant, chosen, read_log
from fdigen.errors import DataError, FdigenError


def calibrate(plant: Plant, data: Path, folder: Path) -> float:
    """Writes PLANT.yaml and the report PLANT.txt, and gives the seconds of processor time."""
    new = folder / f"{plant.name}.yaml"
    if new.resolve() == plant.spec.resolve():
        raise DataError(f"--keep-specs: {folder} holds the trials' own specs. Name another folder")
    files = map(str, [plant.spec, *plant.files(data, "train")])
    arguments = [*files, "--fit", plant.fit, "-o", str(new)]
    before = os.times()
    done = subprocess.run(
        [sys.executable, "-m", "fdigen", "calibrate", *arguments], capture_output=True, text=True
    )
    after = os.times()
    new.with_suffix(".txt").write_text(done.stderr + done.stdout, encoding="utf-8")
    if done.returncode:
        raise DataError(f"{plant.name}: calibrate ended with {done.returncode}:\n{done.stderr}")
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def score(plant: Plant, data: Path, spec: Path) -> dict[str, Any]:
    # The spec's warnings are in calibration's report.
    with warnings.catch_warnings(action="ignore"):
        module = fdigen.compile(spec)

    def run(log: Log) -> Any:
        return module.Detector().run({signal: log[signal] for signal in module.SIGNALS})

    def logs(*more: str) -> list[Log]:
        return [read_log(file, [*module.SIGNALS, *more]) for file in plant.files(data, "test")]

    if isinstance(plant, FieldPlant):
        return field.score(run, logs(plant.sensor, plant.actuator), plant)
    assert isinstance(plant, IncidentPlant)
    return incidents.score(run, logs("truth"), plant.grace)


def scores(options: argparse.Namespace, folder: Path) -> dict[str, dict[str, Any]]:
    plants, fitted = chosen(options.names), options.fitted
    if fitted and not fitted.is_dir() and len(plants) > 1:
        raise DataError("--fitted: a spec is for one plant. Name it, or give a folder of specs")
    # A missing log should not come to light after minutes of calibration.
    for plant in plants:
        for part in ("test",) if fitted else ("train", "test"):
            plant.files(options.data, part)
    folder.mkdir(parents=True, exist_ok=True)
    found = {}
    for plant in plants:
        seconds = None if fitted else calibrate(plant, options.data, folder)
        if seconds is not None:
            print(f"{plant.name}: calibrated in {seconds:.1f} s of processor time", file=sys.stderr)
        source = fitted or folder
        spec = source / f"{plant.name}.yaml" if source.is_dir() else source
        found[plant.name] = score(plant, options.data, spec) | {"calibration_seconds": seconds}
    return found


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.trials", description=__doc__)
    add, either = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("names", nargs="*", metavar="field|incidents|PLANT", help="the default is every plant")
    add("--data", type=Path, default=DATA, metavar="FOLDER", help="the default is ../shared")
    either("--fitted", type=Path, metavar="SPEC", help="score this spec, or a folder's PLANT.yaml")
    either("--keep-specs", type=Path, metavar="FOLDER", help="save the new specs and their reports")
    add("--json", action="store_true", help="print the scores as JSON")
    options = parser.parse_intermixed_args(arguments)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            found = scores(options, options.keep_specs or Path(scratch))
    except (FdigenError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    print(json.dumps(found, indent=2) if options.json else wording.describe(found))


if __name__ == "__main__":
    main()
