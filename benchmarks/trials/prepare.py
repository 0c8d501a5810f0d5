"""Makes the trials' data folder from published files, and says whether each log came out right."""

import argparse
import hashlib
import json
import pickle
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy.io.matlab import MatReadError

from benchmarks.trials.plants import Log, Plant, chosen
from benchmarks.trials.recipes import RECIPES
from fdigen.errors import DataError

# Of the logs that gave the figures in docs/field.md.
DIGESTS = json.loads(Path(__file__).with_name("digests.json").read_text())
_UNREADABLE = LookupError, ValueError, EOFError, pickle.PickleError, MatReadError


def digest(log: Log) -> str:
    """Of the values and labels, whatever the columns' order and the numbers' spelling."""
    columns = {
        name: (column if name == "truth" else np.asarray(column, dtype=float) + 0.0).tolist()
        for name, column in log.items()
    }
    return hashlib.sha256(json.dumps(columns, sort_keys=True).encode()).hexdigest()[:16]


def find(originals: Path, name: str) -> Path:
    if files := sorted(originals.rglob(name)):
        return files[0]
    raise DataError(
        f"{originals}: it holds no '{name}'. docs/field.md says where that is published"
    )


def prepare(plant: Plant, originals: Path, data: Path) -> Iterator[tuple[Path, bool]]:
    """Each file that is written, and whether it holds the log that the figures came from."""
    try:
        logs = dict(RECIPES[plant.name](partial(find, originals)))
    except DataError:
        raise
    except (*_UNREADABLE, pl.exceptions.PolarsError) as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise DataError(
            f"{originals}: a file of '{plant.name}' is not as published: {cause}"
        ) from None
    for place, log in logs.items():
        file = data / plant.trial / plant.name / f"{place}.csv"
        file.parent.mkdir(parents=True, exist_ok=True)
        table = pl.DataFrame({name: column.tolist() for name, column in log.items()})
        table.write_csv(file, quote_style="never")
        yield file, digest(log) == DIGESTS[plant.name][place]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.trials.prepare", description=__doc__)
    add = parser.add_argument
    add(
        "originals", type=Path, metavar="DOWNLOADS", help="a folder, which is searched at any depth"
    )
    add("names", nargs="*", metavar="field|incidents|PLANT", help="the default is every plant")
    add("--data", type=Path, required=True, metavar="FOLDER", help="where the logs go")
    options, status = parser.parse_intermixed_args(arguments), 0
    try:
        for plant in chosen(options.names):
            for file, same in prepare(plant, options.originals, options.data):
                print(f"{file}: {'the same as' if same else 'DIFFERS from'} the manual's log")
                status |= not same
    except (DataError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    parser.exit(status)


if __name__ == "__main__":
    main()
