"""`--precision single`. The plants here are simulated in plain NumPy, in double precision."""

import json
import math
import re

import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from fdigen.emit.c.detector import Detector
from fdigen.emit.c.narrowing import narrowed
from fdigen.emit.c.player import Player
from fdigen.emit.module import emit_module
from fdigen.emit.precision import IN_SINGLE
from fdigen.model.build import build_plant
from fdigen.model.turning import periods
from tests import support
from tests.c.native import STRICT, run, tool
from tests.c.program import SANITIZED, self_test, write_c
from tests.c.test_interface import lag
from tests.kalman import lag as two_sensors

SINGLE = ("--target", "c", "--precision", "single")


def player(document):
    tool("gcc")
    design = derive(fdigen.load(document))
    return Player(Detector(design.spec, emit_module(design, "single"), "single"), "-O0")


def plant(equation, initial, noise, drift, kind="difference", **more):
    """One state, which the output reads."""
    model = {"kind": kind, "states": {"x": {"initial": initial, "std": noise}}}
    model |= {"equations": {"x": equation}, "outputs": {"y": "x"}}
    noises = {"process": {"x": {"std": drift}}, "measurement": {"y": {"std": noise}}}
    return lag("plant", model=model, noise=noises, detector={"window": 4, "threshold": 50}) | more


@pytest.mark.parametrize(
    ("kind", "equation", "scheme"),
    [
        ("difference", "x - 1e-8*u", None),
        ("difference", "(1 - 1.25e-8)*x", None),
        ("ode", "-1e-8*u", None),
        ("ode", "-1.5625e-8*x^2", {"method": "rk4", "substeps": 2}),
        ("ode", "-1.5625e-8*x^2", {"method": "sdirk"}),
    ],
)
def test_a_parked_cell_loses_charge_by_less_than_its_last_digit(kind, equation, scheme):
    """Floats near 0.8 are 6e-8 apart, and the charge falls by 1e-8 a sample."""
    document = plant(equation, 0.8, 1e-4, 1e-10, kind)
    document["model"] |= {"discretization": scheme} if scheme else {}
    document["model"]["states"]["x"]["range"] = [0, 1]
    charge = 0.8 - 1e-8 * np.arange(100_000)
    readings = charge + np.random.default_rng(0).normal(0, 1e-4, len(charge))
    played = player(document).play(np.column_stack([np.ones(len(charge)), readings]))
    assert not played.alarm.any()
    assert abs(played.state[-1, 0] - charge[-1]) < 3e-6  # of a fall by 1e-3


def rotor(**more):
    return plant("x + u", 0, 1e-4, 1e-9, signals={"y": {"period": "2*pi"}}) | more


def test_an_angle_stays_wrapped_and_loses_nothing_at_a_turn():
    """A float's 2 pi is 1.7e-7 too long, which in these 1,000 turns would add up to 1.7e-4."""
    angle = np.arange(100_000) / 16
    readings = (angle + np.random.default_rng(0).normal(0, 1e-4, len(angle))) % math.tau
    readings[-10:] += 1e-3
    played = player(rotor()).play(np.column_stack([np.full(len(angle), 1 / 16), readings]))
    assert np.flatnonzero(played.alarm)[0] == len(angle) - 10
    assert np.abs(played.state).max() < 3.2
    assert abs(math.remainder(played.state[-11, 0] - angle[-11], math.tau)) < 3e-5


@pytest.mark.parametrize(
    ("equation", "output", "fault", "period"),
    [
        ("x + u", "x", {"output": "y"}, math.tau),
        ("x + u + 0.1*sin(x/3)", "x/2", {"output": "y"}, 6 * math.tau),
        ("0.999*x + u", "x", {"output": "y"}, None),  # a spring winds up
        ("x + u", "x", {"output": "y", "effect": "gain"}, None),  # that fault counts the turns
        ("x + u + 0.1*sin(sqrt(2)*x)", "x", {"output": "y"}, None),
        ("x + u - max(x - 20, 0)", "x", {"output": "y"}, None),  # a stop, after three turns
        ("x + u + 0.1*max(sin(x), 0)", "x", {"output": "y"}, math.tau),
    ],
)
def test_a_state_wraps_only_where_nothing_can_tell(equation, output, fault, period):
    document = rotor(faults={"f": fault})
    document["model"] |= {"equations": {"x": equation}, "outputs": {"y": output}}
    found = periods(build_plant(fdigen.load(document)))
    assert found == ({"x": pytest.approx(period)} if period else {})


def test_counts_stay_exact_and_a_state_of_the_other_precision_is_refused(tmp_path):
    sources = []
    for precision, name in (("single", "narrow"), ("double", "wide")):
        document = lag(name, detector={"window": 4, "threshold": 30, "confirm": 2})
        sources.append(write_c(derive(fdigen.load(document)), tmp_path, precision=precision)[1])
    (tmp_path / "main.c").write_text("""
        #include <assert.h>
        #include "narrow.h"
        #include "wide.h"
        static narrow_detector a, b;
        static wide_detector other;
        static unsigned char saved[WIDE_SAVED_SIZE];
        int main(void) {
            const int64_t late = INT64_C(10) * 365 * 86400 * 10000 + 1; /* ten years at 10 kHz */
            narrow_verdict verdict;
            narrow_event event;
            assert(sizeof(narrow_real) == 4 && sizeof(wide_real) == 8);
            assert(NARROW_SAVED_SIZE < WIDE_SAVED_SIZE);
            narrow_init(&a);
            a.memory.state.sample = late;
            for (int k = 0; k < 200; k++) {
                const narrow_real signals[] = {0, k == 50 || k == 51 ? 2 : 0};
                narrow_step(&a, signals, &verdict);
                assert(k > 51 || verdict.alarm == (k == 51));
                assert(!narrow_restore(&b, saved, narrow_save(&a, saved, NARROW_SAVED_SIZE)));
                a = b;
            }
            assert(narrow_sample(&a) == late + 200 && narrow_next_event(&a, &event));
            assert(event.start == late + 51 && event.onset == late + 50);
            assert(wide_restore(&other, saved, sizeof saved) == WIDE_OTHER_PRECISION);
            wide_init(&other);
            wide_save(&other, saved, sizeof saved);
            assert(narrow_restore(&a, saved, sizeof saved) == NARROW_OTHER_PRECISION);
            return narrow_sample(&a) != late + 200;
        }
    """)
    program = tmp_path / "main"
    run(tool("gcc"), *STRICT, *SANITIZED, tmp_path / "main.c", *sources, "-lm", "-o", program)
    run(program)


@pytest.mark.parametrize(
    "document",
    [
        two_sensors.spec(["weak", "bias_a", "stuck_a"], window=6, after_alarm="track", confirm=2),
        two_sensors.spec(["weak", "bias_a"], method="uio"),
        *map(support.example, ("unknown_load", "armax_chain", "yuan")),
    ],
    ids=["track", "uio", "kitanidis", "whitening", "parity"],
)
def test_the_self_test_passes_with_no_double_left(document, tmp_path):
    design = derive(fdigen.load(document))
    flags = ["-Wdouble-promotion", "-Wfloat-conversion"]
    self_test(design, tmp_path, flags=flags, precision="single")


def test_the_self_test_fails_with_a_detector_that_is_a_little_off(tmp_path):
    _, source, test = write_c(derive(fdigen.load(lag("plant"))), tmp_path, True, "single")
    text, count = re.subn(r"0\.010*\d*f", "0.0105f", source.read_text())  # the sensor's variance
    assert count
    source.write_text(text)
    run(tool("gcc"), source, test, "-lm", "-o", tmp_path / "self_test")
    with pytest.raises(AssertionError, match="FAILED: .* statistic"):
        run(tmp_path / "self_test")


def test_every_tolerance_under_a_floats_rounding_is_replaced():
    """They go by name, so one that is new or renamed would keep its value in silence."""
    names = ("gas_pipeline", "pump", "stiff_reactor", "unknown_load", "vehicle_physical", "yuan")
    text = "".join((support.ROOT / f"generated/{name}.py").read_text("utf-8") for name in names)
    constants = dict(re.findall(r"(?m)^(_[A-Z_]+) = (\S+)", text))
    tiny = {
        name
        for name, value in constants.items()
        if re.fullmatch(r"[\d.]+e-(0?[7-9]|[1-9]\d+)", value)
    }
    assert len(tiny) > 8 and tiny <= IN_SINGLE.keys()


def test_only_code_is_narrowed():
    code = (
        'double sin_x = sin(1e-3 * s->exp(2)) + 1e300; /* double 0.5 */ f("1.0", 0x1e5, isnan(t1));'
    )
    assert narrowed(code) == (
        "float sin_x = sinf(0.001f * s->exp(2)) + INFINITY; /* double 0.5 */ "
        'f("1.0", 0x1e5, isnan(t1));'
    )


def running(speed):
    return {"run": {"samples": 50, "signals": {"u": speed}}}


@pytest.fixture
def build(tmp_path, monkeypatch):
    tool("gcc")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fdigen.emit.c.sufficiency.LONGEST_RUN", 10_000)
    monkeypatch.setattr("fdigen.emit.c.sufficiency.OPTIMIZE", "-O0")

    def built(document, *options):
        (tmp_path / "plant.yaml").write_text(json.dumps(document))
        return support.fdigen("build", "plant.yaml", "-o", "out", *options)

    return built


def test_a_build_is_checked_and_its_stamps_know_the_precision(build):
    step = {"like": "run", "faults": {"bias": {"at": 30, "size": 1}}}
    document = lag("plant", scenarios=running(1) | {"step": step})
    done = build(document, *SINGLE)
    assert (done.status, done.err) == (0, "")
    assert "agrees with double on each scenario and 10,000 healthy samples" in done.out
    assert build(document, *SINGLE, "--check").status == 0
    assert "plant.h was built in single precision" in build(document, *SINGLE[:2], "--check").err
    assert build(document, *SINGLE[:2]).status == 0
    done = build(document, *SINGLE, "--check")
    assert "was built in double precision" in done.err and "--precision single" in done.err


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (plant("x", 1e5, 1e-3, 1e-5), r"outputs.y: .* signal 'y' reaches 1e\+05.* usual value"),
        (plant("0.5*x", 0, 1e-22, 1e-23), r"Changes of 1e-22 in the signal 'y' .* a unit"),
        (
            plant("x + u", 0, 1e-3, 1e-5, scenarios=running(3.3)),
            r"in a long healthy run.* keeps growing",
        ),
        (plant("1.05*x + u", 0, 0.1, 0.01), r"keeps growing. If the real one does not"),
    ],
    ids=["offset", "unit", "growth", "unstable"],
)
def test_a_model_that_needs_double_is_refused(document, message, build, tmp_path):
    done = build(document, *SINGLE)
    assert done.status == 2 and "single precision is not enough" in done.err
    assert re.search(message, " ".join(done.err.split()))
    assert not (tmp_path / "out").exists()


def test_what_fails_only_later_gets_a_warning(build, tmp_path):
    """At 0.001 a second, floats are a tenth of the noise apart after 97 days."""
    document = plant("x + u + 1e-9*sin(t)", 0, 1e-2, 1e-5, scenarios=running(1e-3))
    with pytest.warns(fdigen.DesignWarning) as caught:
        fdigen.build(document, tmp_path, "c", precision="single")
    growth, time = (str(warning.message) for warning in caught)
    assert "too coarse for the signal 'y' after about 97 days" in growth
    assert "reads the time, and after 97 days" in time
    assert caught[0].filename == __file__


def test_without_a_compiler_it_says_that_nothing_was_checked(build, monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "no-such-compiler")
    done = build(lag("plant"), *SINGLE)
    assert done.status == 0 and "was not checked" in done.err
    assert "typedef float plant_real;" in (tmp_path / "out" / "plant.h").read_text()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("tclab", ["--precision", "single"], "'numba' has no single precision"),
        ("tclab", [*SINGLE, "--target", "fmu"], "'fmu' has no single precision"),
        ("tclab", ["--target", "c", "--precision", "singel"], "Did you mean 'single'?"),
        ("tclab", ["--precision", "half", "--check"], "Choose from 'double' or 'single'"),
        ("vehicle", SINGLE, "detector.method: 'suio' guarantees"),
        ("four_tank", SINGLE, "detector.method: 'set_membership' guarantees"),
    ],
)
def test_what_has_no_single_precision(name, options, message, tmp_path):
    done = support.fdigen("build", support.SPECS / f"{name}.yaml", "-o", tmp_path, *options)
    assert done.status == 2 and message in " ".join(done.err.split())
    assert not any(tmp_path.iterdir())
