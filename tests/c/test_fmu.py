"""The FMU, by FMPy's validator and simulator."""

import json
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import fdigen
from tests.c.native import STRICT, native, run, tool
from tests.c.test_interface import NASTY, lag
from tests.support import fdigen as command

PERIOD = 0.1
# A signal may have the name of an output.
DOCUMENT = lag(
    "plant",
    description=NASTY + "\x01 <&>",
    sample_time=PERIOD,
    inputs=["status"],
    signals={"y": {"unit": "°C"}},
)
DOCUMENT["model"] = DOCUMENT["model"] | {"equations": {"x": "0.5*x + status"}}


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    tool("gcc")
    (path,) = fdigen.build(DOCUMENT, tmp_path_factory.mktemp("fmu"), "fmu")
    return str(path)


@pytest.fixture(scope="module")
def rows():
    rows = np.random.default_rng(0).normal(0, [0.01, 0.1], (90, 2))
    rows[50:, 1] += 1.0
    return rows


@pytest.fixture
def instance(fmu, tmp_path):
    """An FMU that is ready to step from the time 7, and its value references."""
    description = fmpy.read_model_description(fmu)
    slave = fmpy.instantiate_fmu(fmpy.extract(fmu, tmp_path), description)
    slave.setupExperiment(startTime=7.0)
    slave.enterInitializationMode()
    slave.exitInitializationMode()
    yield slave, {v.name: [v.valueReference] for v in description.modelVariables}
    slave.terminate()
    slave.freeInstance()


def test_is_valid_and_has_a_variable_for_each_signal_and_field(fmu):
    assert validate_fmu(fmu) == []
    variables = fmpy.read_model_description(fmu).modelVariables
    assert [v.name for v in variables if v.causality == "input"] == ["status", "y"]
    outputs = ["alarm", "statistic", "fault", "onset", "magnitude", "detector.status"]
    outputs += ["unexplained", "extrapolated"]
    assert [v.name for v in variables if v.causality == "output"] == outputs


def test_its_sources_compile_strictly_and_match_the_standards_headers(fmu, tmp_path):
    zipfile.ZipFile(fmu).extractall(tmp_path)
    standard = ["-DFMI2_STANDARD_HEADERS", "-I", Path(fmpy.__file__).with_name("c-code")]
    source = tmp_path / "sources" / "plant_fmu.c"
    for compiler, flags in (("gcc", standard), ("clang", ["-DFMI2_FUNCTION_PREFIX=plant_"])):
        run(tool(compiler), *STRICT, *flags, "-fsyntax-only", source)


def test_simulates_as_the_module_runs(fmu, rows):
    table = np.rec.fromarrays([PERIOD * np.arange(len(rows)), *rows.T], names="time,status,y")
    found = fmpy.simulate_fmu(
        fmu, stop_time=PERIOD * len(rows), input=table, start_values={"threshold": 20.0}
    )[1:]
    wanted = native(DOCUMENT).Detector(20.0).run(rows)
    assert wanted.alarm.any()
    for name in ("alarm", "statistic", "onset", "magnitude"):
        np.testing.assert_allclose(found[name], getattr(wanted, name), rtol=1e-9, err_msg=name)
    np.testing.assert_array_equal(found["fault"], wanted.fault_index)


@pytest.mark.parametrize("parts", [1, 3])
def test_short_steps_missing_values_and_states(instance, rows, parts):
    (slave, at), time, rows = instance, 7.0, rows.copy()
    rows[20, 1] = np.nan
    wanted = native(DOCUMENT).Detector().run(rows)
    for k, row in enumerate(rows):
        for part in range(parts):
            # Between samples, the inputs do not count.
            slave.setReal(at["status"] + at["y"], row + part)
            slave.doStep(time, PERIOD / parts)
            time += PERIOD / parts
        state = slave.getFMUstate()
        serialized = slave.serializeFMUstate(state)
        slave.freeFMUstate(state)
        slave.reset()
        state = slave.deSerializeFMUstate(serialized)
        slave.setFMUstate(state)
        slave.freeFMUstate(state)
        assert slave.getReal(at["statistic"]) == pytest.approx([wanted.statistic[k]], rel=1e-9)
        assert slave.getInteger(at["detector.status"]) == [wanted.status[k]]


def test_a_long_step_holds_the_inputs_and_warns(instance, capfd):
    slave, at = instance
    slave.setReal(at["status"] + at["y"], [0.0, 0.5])
    slave.doStep(7.0, 3 * PERIOD)
    wanted = native(DOCUMENT).Detector().run([[0.0, 0.5]] * 3).statistic[-1]
    assert slave.getReal(at["statistic"]) == pytest.approx([wanted], rel=1e-9)
    assert "longer than the sample time of 0.1" in capfd.readouterr().out


def test_bad_values_are_refused(instance):
    slave, at = instance
    for wrong in (
        lambda: slave.setReal(at["threshold"], [-1.0]),
        lambda: slave.setReal(at["statistic"], [1.0]),
        lambda: slave.getReal([1000]),
        lambda: slave.doStep(7.0, np.inf),
        lambda: slave.deSerializeFMUstate(bytes(500)),
    ):
        with pytest.raises(FMICallException):
            wrong()


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("PATH", "", "needs a C compiler, and none was found"),
        ("CC", "no-such-compiler", "CC names 'no-such-compiler'"),
        ("CC", "false", "made no library"),
    ],
)
def test_without_a_working_compiler_nothing_is_written(
    variable, value, message, tmp_path, monkeypatch
):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv(variable, value)
    spec = tmp_path / "plant.yaml"
    spec.write_text(json.dumps(lag("plant")))
    done = command("build", spec, "--target", "c", "--target", "fmu", "-o", tmp_path / "out")
    assert done.status == 2 and message in done.err
    assert not (tmp_path / "out").exists()
