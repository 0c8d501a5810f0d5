"""MATLAB, Modelica, TDMS and MDF files, written by their libraries."""

import contextlib
import sys
import warnings

import asammdf
import matio
import nptdms
import numpy as np
import pandas as pd
import pytest
import scipy.io
from matio.utils.matclass import MatlabOpaque

from fdigen import DataError
from fdigen.errors import FdigenError
from fdigen.records import channels
from fdigen.records.times import shown
from tests.records.support import plant, read

T = np.arange(20.0)
U, Y = T % 3, T + 0.5
ROWS = np.column_stack([U, Y])
SLOW = np.column_stack([U, np.where(T % 4, np.nan, Y)])
SPANS = (1000 * T).astype("timedelta64[ms]")
DATES = np.datetime64("2024-05-06T10:00:00") + SPANS
each_version = pytest.mark.parametrize("version", ["v7", "v7.3"])


@pytest.fixture(autouse=True)
def short_batches(monkeypatch):
    monkeypatch.setattr(channels, "BATCH", 7)


def matlab(folder, version="v7", **variables):
    with warnings.catch_warnings(action="ignore"):
        matio.save_to_mat(folder / "a.mat", variables, version=version)
    return folder / "a.mat"


@each_version
@pytest.mark.parametrize(
    "variables",
    [
        {"log": pd.DataFrame({"t": T, "y": Y, "u": U, "note": "x"})},
        {"log": pd.DataFrame({"y": Y, "u": U}, SPANS)},
        {"log": pd.DataFrame({"y": Y, "u": U}, DATES)},
        {"u": pd.DataFrame({"Var1": U}, DATES), "y": pd.DataFrame({"Var1": Y}, DATES)},
        {"t": DATES[:, None], "u": U[:, None], "y": Y[None], "none": np.empty((0, 0))},
    ],
)
def test_matlab_tables_and_dates(tmp_path, version, variables):
    found = read(matlab(tmp_path, version, **variables))
    np.testing.assert_array_equal(found.rows, ROWS)
    assert shown(found.times[1], found.time_kind) in (1.0, "2024-05-06T10:00:01")
    assert found.warnings == ()


def test_timetables_at_two_rates(tmp_path):
    fast, slow = pd.DataFrame({"u": U}, SPANS), pd.DataFrame({"y": Y[::4]}, SPANS[::4])
    found = read(matlab(tmp_path, fast=fast, slow=slow), plant(y={"every": 4}))
    np.testing.assert_array_equal(found.rows, SLOW)


@each_version
def test_another_object_is_refused_by_name(tmp_path, version):
    handle = MatlabOpaque(properties={"Data": Y[:, None]}, classname="timeseries")
    with pytest.raises(DataError, match="'y' is a MATLAB timeseries"):
        read(matlab(tmp_path, version, u=U[:6, None], y=handle, z=handle))
    with pytest.raises(DataError, match="'time' is a MATLAB timeseries.*--time none"):
        read(matlab(tmp_path, version, u=U[:, None], y=Y[:, None], time=handle))
    np.testing.assert_array_equal(read(tmp_path / "a.mat", time="none").rows, ROWS)


def test_a_time_of_another_length_is_an_error(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"t": T[:-1], "u": U, "y": Y})
    with pytest.raises(DataError, match="'t' has 19 values, and the signals 20"):
        read(tmp_path / "a.mat")


def modelica(folder, turned=True):
    def text(*rows):
        return np.array([list(row.ljust(20)) for row in rows])

    # An event at 5 s and the end each have two rows. 'y' is the opposite of another variable.
    twice = np.sort([*range(20), 5, 19])
    data = np.column_stack([T, -Y, U])[twice]
    data[5, 1] = 99
    matrices = {
        "name": text("time", "gain", "tank.out", "y", "u"),
        "description": text(*["Some words [m]"] * 5),
        "dataInfo": np.int32([[0, 1, 0, -1], [1, 2, 0, 0], *([2, j, 0, -1] for j in (2, -2, 3))]),
        "data_1": np.array([[0, 7.0], [19, 7.0]]),
        "data_2": data,
    }
    head = {"Aclass": text("Atrajectory", "1.1", "", "binTrans" if turned else "binNormal")}
    matrices = {name: m.T.copy() if turned else m for name, m in matrices.items()}
    scipy.io.savemat(folder / "res.mat", head | matrices, format="4")
    return folder / "res.mat"


@pytest.mark.parametrize("turned", [True, False])
def test_a_modelica_result(tmp_path, turned):
    found = read(modelica(tmp_path, turned))
    np.testing.assert_array_equal(found.rows, ROWS)
    assert "left out 1 row from just before an event" in found.warnings[0]
    found = read(tmp_path / "res.mat", mapping={"u": "gain", "y": "tank.out"})
    np.testing.assert_array_equal(found.rows, np.column_stack([0 * U + 7, -Y]))


def tdms(folder, *listed):
    with nptdms.TdmsWriter(folder / "a.tdms") as writer:
        for half in range(2):
            writer.write_segment(
                [nptdms.ChannelObject(g, n, np.array_split(v, 2)[half], p) for g, n, v, p in listed]
            )
    return folder / "a.tdms"


def wave(step, late=0):
    start = DATES[late].astype("datetime64[us]")
    return {"wf_increment": float(step), "wf_start_offset": 0.0, "wf_start_time": start}


def test_tdms_waveforms_have_their_own_rates_and_starts(tmp_path):
    path = tdms(tmp_path, ("a", "u", U, wave(1)), ("b", "y", Y[4::4], wave(4, late=4)))
    np.testing.assert_array_equal(read(path).rows, [[0, np.nan], *SLOW[1:]])
    with pytest.raises(DataError, match="1 s apart, but the spec's sample_time is 2 s"):
        read(path, plant(2))


@pytest.mark.parametrize("times", [T, DATES.astype("datetime64[us]")])
def test_tdms_with_a_channel_of_times(tmp_path, times):
    listed = [("a", "Time", times, {}), ("a", "u", U, {}), ("a", "y", Y, {}), ("b", "y", -Y, {})]
    found = read(tdms(tmp_path, *listed), mapping={"y": "a/y"})
    np.testing.assert_array_equal(found.rows, ROWS)
    assert np.ptp(found.times) == 19


def test_tdms_with_no_times_or_cut_short(tmp_path):
    path = tdms(tmp_path, ("a", "u", U, {}), ("a", "y", Y, {}))
    assert "no time column" in read(path).warnings[0]
    path.write_bytes(path.read_bytes()[:-20])
    found = read(path)
    np.testing.assert_array_equal(found.rows[:17], ROWS[:17])
    assert "cut short" in found.warnings[0]


def mdf(folder, version="4.10", **slow):
    with asammdf.MDF(version=version) as file:
        named = {"val_0": 0, "text_0": "Off", "val_1": 1, "text_1": "Low"}
        file.append([asammdf.Signal(U.astype("u1"), T, name="u", conversion=named)])
        scaled = {"a": 0.5, "b": 0.0}
        raw = (2 * Y[::4]).astype("i2")
        file.append([asammdf.Signal(raw, T[::4], name="y", conversion=scaled, **slow)])
        return file.save(folder / "a.mf4", overwrite=True)


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_is_read_in_physical_units(tmp_path, version):
    found = read(mdf(tmp_path, version), plant(y={"every": 4}))
    np.testing.assert_array_equal(found.rows, SLOW)
    assert found.warnings == ()


def test_mdfs_invalid_readings_are_missing(tmp_path):
    found = read(mdf(tmp_path, invalidation_bits=T[::4] == 8), resample=True)
    assert np.flatnonzero(np.isfinite(found.rows[:, 1])).tolist() == [0, 4, 12, 16]


FILES = {
    "matio": lambda folder: matlab(folder, log=pd.DataFrame({"y": Y, "u": U}, SPANS)),
    "nptdms": lambda folder: tdms(folder, ("a", "u", U, wave(1)), ("a", "y", Y, wave(1))),
    "asammdf": mdf,
}


@pytest.mark.parametrize("library", FILES)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, library):
    path = FILES[library](tmp_path)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(FdigenError, match=r'pip install "fdigen\[(matlab|tdms|mdf)\]"'):
        read(path)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("write", [modelica, FILES["nptdms"], FILES["matio"], mdf])
def test_a_file_cut_short_is_refused_or_read_rightly(tmp_path, capfd, write):
    path, spec = write(tmp_path), plant()
    whole, rows = path.read_bytes(), read(path).rows
    for size in range(9, len(whole), len(whole) // 12):
        path.write_bytes(whole[:size])
        with contextlib.suppress(DataError):
            found = read(path, spec).rows
            assert (np.isnan(found) | (found == rows[: len(found)])).all()
    assert capfd.readouterr().err == ""
