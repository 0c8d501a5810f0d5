"""The public functions, and the imports that the manual of 0.1.0 showed."""

import importlib
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdigen
from fdigen.evaluation.recordings import gather
from tests.support import SPECS
from tests.support import fdigen as command

SPEC = SPECS / "four_tank.yaml"
RELEASED = {
    "fdigen": "load build compile SpecError DesignError OutputError DesignWarning",
    "fdigen.design.derive": "derive",
    "fdigen.design.bound_calibration": "calibrate_bounds",
    "fdigen.study.analysis": "analyze",
    "fdigen.study.evaluation": "evaluate",
    "fdigen.study.calibration": "Recording calibrate",
}


@pytest.mark.parametrize("module", RELEASED)
def test_the_released_manuals_imports_work(module):
    imported = importlib.import_module(module)
    assert all(callable(getattr(imported, name)) for name in RELEASED[module].split())


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, fdigen; print({'sympy', 'scipy', 'polars', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_analyze_gives_what_the_command_prints():
    assert fdigen.analyze(SPEC).as_data() == json.loads(command("analyze", SPEC, "--json").out)


def test_simulate_gives_what_the_command_writes(tmp_path):
    out = tmp_path / "run.parquet"
    assert command("simulate", SPEC, "--scenario", "healthy", "--seed", 3, "-o", out).status == 0
    assert fdigen.simulate(SPEC, "healthy", seed=3).equals(pl.read_parquet(out))


def test_every_form_of_data_gives_the_same_rows(tmp_path):
    spec = fdigen.load(SPEC)
    rows = np.random.default_rng(0).normal(size=(9, len(spec.signals)))
    rows[4, -1] = np.nan
    columns = dict(reversed(list(zip(spec.signals, rows.T, strict=True))))
    frame = pl.DataFrame(columns).fill_nan(None)
    frame.write_parquet(tmp_path / "a.parquet")
    masked = np.ma.array(np.nan_to_num(rows), mask=np.isnan(rows))
    forms = [rows, masked, columns, frame, frame.to_numpy(structured=True), tmp_path]
    forms += [pd.DataFrame(columns).convert_dtypes(), str(tmp_path / "a.parquet")]
    for form in forms:
        for data in (form, [form]):
            (found,) = gather(spec, data, lambda warning: None)
            np.testing.assert_array_equal(found.rows, rows)


def test_a_table_may_name_a_signal_by_its_column():
    plain = fdigen.load(SPEC)
    first, *others = plain.signals
    spec = fdigen.load({**plain.document, "signals": {first: {"column": "Tag 7"}}})
    table = dict.fromkeys(others, [0.0, 0.0]) | {"Tag 7": [3.0, 4.0]}
    (found,) = gather(spec, table, lambda warning: None)
    assert found.rows[:, 0].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fdigen.evaluate(SPEC, runs=0), "runs: expected a whole number"),
        (lambda: fdigen.simulate(SPEC, "helthy"), "healthy"),
        (lambda: fdigen.calibrate(SPEC, [{"other": [1]}]), "table 1: it has no column"),
        (lambda: fdigen.calibrate(SPEC, [[["a"]]]), "table 1: expected numbers"),
        (lambda: fdigen.calibrate(SPEC, None), "expected a column for each"),
        (lambda: fdigen.calibrate(SPEC, "absent.csv"), "no such file"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(fdigen.FdigenError, match=message):
        call()
