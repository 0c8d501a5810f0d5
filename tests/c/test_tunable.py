"""Parameters that are set at run time, in C and in the FMU, against a spec with those values."""

from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import fdigen
from fdigen.design.derive import derive
from tests.c.native import STRICT, native, run, tool
from tests.c.program import Program
from tests.c.test_interface import check_in_c, lag
from tests.support import interpreted

# Together they are sound, but either alone takes `rate` out of its range.
OTHER = {"gain": 30.0, "tau": 40.0}


def heater(tunable=True, gain=2.0, tau=4.0):
    parameters = {
        "rate": {"value": "gain/tau", "range": [0.1, 1]},
        "gain": {"value": gain, "tunable": tunable},
        "tau": {"value": tau, "tunable": tunable, "range": [1, 100]},
    }
    model = lag("")["model"] | {"kind": "ode", "equations": {"x": "rate*u - x/tau"}}
    return lag("heater", parameters=parameters, model=model)


@pytest.fixture(scope="module")
def rows():
    return np.random.default_rng(0).normal(0, [1.0, 0.1], (40, 2))


@pytest.fixture(scope="module")
def wanted(rows):
    return interpreted(heater(False, **OTHER)).Detector().run(rows).statistic


@pytest.fixture(scope="module")
def design():
    return derive(fdigen.load(heater()))


def test_c_follows_them_through_resets_and_saved_states(design, rows, wanted, tmp_path):
    program, module = Program.of(design, tmp_path), native(design)
    found, _ = program.run(module, rows, parameters=OTHER, stretch=7)
    np.testing.assert_allclose(found["statistic"][:, 0], wanted, rtol=1e-8)
    assert not np.allclose(program.assert_agrees(module, rows).statistic, wanted, rtol=0.1)


def test_c_refuses_values_out_of_range(design, tmp_path):
    check_in_c(
        tmp_path,
        [design],
        """
        static heater_detector d;
        heater_init(&d);
        CHECK(!heater_set_parameter(&d, HEATER_PARAMETER_TAU, 0.5));
        CHECK(!heater_set_parameter(&d, HEATER_PARAMETER_GAIN, 30.0));
        CHECK(!heater_set_parameter(&d, HEATER_PARAMETER_GAIN, NAN));
        CHECK(!heater_set_parameter(&d, HEATER_PARAMETER_COUNT, 2.0));
        CHECK(heater_parameter(&d, HEATER_PARAMETER_GAIN) == 2.0);
        CHECK(isnan(heater_parameter(&d, -1)) && !strcmp(heater_parameter_name(1), "tau"));
        CHECK(heater_set_parameter(&d, HEATER_PARAMETER_TAU, 5.0));
        CHECK(heater_parameter(&d, HEATER_PARAMETER_TAU) == 5.0);
        """,
    )


def test_the_fmu_follows_them_and_refuses_others(rows, wanted, tmp_path):
    tool("gcc")
    fmu = str(*fdigen.build(heater(), tmp_path, "fmu"))
    assert validate_fmu(fmu) == []
    sources = Path(fmpy.extract(fmu, tmp_path / "opened"), "sources", "heater_fmu.c")
    run(tool("gcc"), *STRICT, "-fsyntax-only", sources)
    table = np.rec.fromarrays([np.arange(len(rows), dtype=float), *rows.T], names="time,u,y")
    found = fmpy.simulate_fmu(fmu, stop_time=len(rows), input=table, start_values=dict(OTHER))
    np.testing.assert_allclose(found["statistic"][1:], wanted, rtol=1e-8)
    for values in ({"tau": 0.5}, {"gain": 30.0}):
        with pytest.raises(FMICallException):
            fmpy.simulate_fmu(fmu, stop_time=2, start_values=values)
