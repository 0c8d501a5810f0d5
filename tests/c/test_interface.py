"""The C interface as a firmware engineer meets it."""

import json
import re
from functools import cache

import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from tests.c.native import STRICT, native, run, tool
from tests.c.program import SANITIZED, Program, self_test, write_c
from tests.manual import blocks
from tests.support import ROOT, example_design

NASTY = 'It ends */ here, /* or ??/\nthere: "\\" %s \u202e é \\'


def lag(name, **more):
    return {
        "name": name,
        "sample_time": 1,
        "inputs": ["u"],
        "model": {
            "kind": "difference",
            "states": {"x": {"initial": 0, "std": 1}},
            "equations": {"x": "0.5*x + u"},
            "outputs": {"y": "x"},
        },
        "noise": {"process": {"x": {"std": 0.01}}, "measurement": {"y": {"std": 0.1}}},
        "faults": {"bias": {"output": "y"}},
        "detector": {"method": "glr", "window": 4, "threshold": 30},
    } | more


@cache
def lag_design(name, window=4):
    settings = {"method": "glr", "window": window, "threshold": 30}
    return derive(fdigen.load(lag(name, detector=settings)))


def check_in_c(folder, designs, body, before=""):
    """Runs statements in which CHECK(condition) must hold."""
    files = [write_c(design, folder) for design in designs]
    (folder / "main.c").write_text(
        before
        + "".join(f'#include "{header.name}"\n' for header, _ in files)
        + "#include <math.h>\n#include <stdio.h>\n#include <string.h>\n"
        + "#define CHECK(x) if (!(x)) return puts(#x), 1\n"
        + f"int main(void) {{\n{body}\nreturn 0;\n}}\n"
    )
    sources = [folder / "main.c", *(source for _, source in files)]
    run(tool("gcc"), *STRICT, *SANITIZED, *sources, "-lm", "-o", folder / "main")
    run(folder / "main")


def test_states_are_checked_for_model_and_size_in_a_program_with_several_detectors(tmp_path):
    # `start` and `read` also begin the names of private functions.
    designs = [lag_design("start"), lag_design("read", window=5), lag_design("renamed")]
    check_in_c(
        tmp_path,
        designs,
        """
        static start_detector a, before; static read_detector b; static renamed_detector c;
        static unsigned char saved[START_SAVED_SIZE + 100];
        const double sample[] = {1.0, 0.1};
        start_init(&a); read_init(&b);
        start_step(&a, sample, NULL); read_step(&b, sample, NULL); read_step(&b, sample, NULL);
        CHECK(!start_set_threshold(&a, NAN) && !start_set_threshold(&a, -1.0));
        CHECK(start_threshold(&a) == START_THRESHOLD && start_set_threshold(&a, 12.5));

        const size_t size = start_save(&a, saved + 1, START_SAVED_SIZE);
        CHECK(size > 0 && start_save(&a, saved + 1, size - 1) == 0);
        CHECK(read_restore(&b, saved + 1, size) == READ_OTHER_MODEL && read_sample(&b) == 2);
        CHECK(renamed_restore(&c, saved + 1, size + 50) == RENAMED_RESTORED);
        CHECK(renamed_sample(&c) == 1 && renamed_threshold(&c) == 12.5);

        memcpy(&before, &a, sizeof a);
        CHECK(start_restore(&a, NULL, size) == START_DAMAGED);
        for (size_t i = 0; i < size; i++) {
            CHECK(start_restore(&a, saved + 1, i) == START_DAMAGED);
            saved[1 + i] ^= 16;
            CHECK(start_restore(&a, saved + 1, size) == START_DAMAGED);
            saved[1 + i] ^= 16;
        }
        CHECK(memcmp(&before, &a, sizeof a) == 0);
        start_reset(&a);
        CHECK(start_sample(&a) == 0 && start_threshold(&a) == 12.5);
        """,
    )


def test_events_wait_in_a_queue_that_counts_what_it_drops_and_is_saved(tmp_path):
    check_in_c(
        tmp_path,
        [lag_design("start")],
        """
        static start_detector a, copies[2];
        static unsigned char saved[START_SAVED_SIZE];
        start_verdict first, second;
        start_event event;
        start_init(&a);
        start_set_threshold(&a, 31.0);
        for (int k = 0; k < 40 * 50; k++) {
            const double sample[] = {0.0, k % 50 >= 20 && k % 50 < 26 ? 3.0 : 0.0};
            copies[k % 2] = a;
            start_step(&a, sample, &first);
            start_step(&copies[k % 2], sample, &second);
            CHECK(first.statistic == second.statistic);
        }
        CHECK(start_lost_events(&a) == 40 - START_EVENTS_KEPT && !start_open_event(&a, 0, &event));
        CHECK(start_save(&a, saved, sizeof saved) == sizeof saved);
        CHECK(start_restore(&a, saved, sizeof saved) == START_RESTORED);
        for (int i = 40 - START_EVENTS_KEPT; i < 40; i++) {
            CHECK(start_next_event(&a, &event) && event.start == 50 * i + 20);
            CHECK(event.fault == START_FAULT_BIAS && event.faults[START_FAULT_BIAS]);
        }
        CHECK(!start_next_event(&a, &event) && start_detail(&a, -1) == NULL);
        CHECK(!strcmp(start_fault_name(event.fault), "bias") && !*start_fault_name(-1));
        """,
    )


def test_a_state_in_other_coordinates_keeps_its_count_and_starts_again(tmp_path):
    """As when another machine's solver finds another observer for the same spec."""
    header, source = write_c(example_design("vehicle"), tmp_path)
    for path in (header, source):
        text = path.read_text().replace("vehicle", "other").replace("VEHICLE", "OTHER")
        text = re.sub(r"(saved_marks\[\] = \{\s*)", r"\g<1>1.0 + ", text)
        (tmp_path / f"other{path.suffix}").write_text(text)
    check_in_c(
        tmp_path,
        [example_design("vehicle")],
        """
        static vehicle_detector a; static other_detector b;
        static unsigned char saved[VEHICLE_SAVED_SIZE];
        double sample[VEHICLE_SIGNAL_COUNT] = {0};
        vehicle_init(&a);
        for (int k = 0; k < 20; k++) vehicle_step(&a, sample, NULL);
        CHECK(other_restore(&b, saved, vehicle_save(&a, saved, sizeof saved)) == OTHER_RESTORED);
        CHECK(other_sample(&b) == 20 && STATE_OF(&b)->started == 0);
        CHECK(STATE_OF(&a)->started == 1);
        """,
        before='#include "other.c"\n',
    )


def test_no_heap_no_mutable_globals_and_a_header_for_cpp(tmp_path):
    header, source = write_c(example_design("vehicle"), tmp_path)
    run(tool("gcc"), *STRICT, "-O2", "-fPIC", "-c", source, "-o", tmp_path / "vehicle.o")
    symbols = [line.split()[-2:] for line in run(tool("nm"), tmp_path / "vehicle.o").splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtrU")
    assert all(name.startswith("vehicle_") for kind, name in symbols if kind == "T")
    borrowed = {name for kind, name in symbols if kind == "U" and not name.startswith("_")}
    assert borrowed <= {"memcpy", "memmove", "memset", "sqrt", "sin", "cos", "sincos"}

    (tmp_path / "main.cpp").write_text(
        f'#include "{header.name}"\nstatic vehicle_detector detector;\n'
        "int main() { vehicle_init(&detector); return int(vehicle_sample(&detector)); }\n"
    )
    files = [tmp_path / "main.cpp", tmp_path / "vehicle.o"]
    run(tool("g++"), "-std=c++11", *STRICT[1:], *files, "-o", tmp_path / "main")
    run(tmp_path / "main")
    with pytest.raises(AssertionError, match="without -ffast-math"):
        run(tool("gcc"), "-ffast-math", "-fsyntax-only", source)


def test_users_text_and_names_cannot_break_it(tmp_path):
    states = ("double", "y0", "Δp", "Deltap", "M_PI")
    document = {
        "name": "main_",
        "description": NASTY,
        "sample_time": 1,
        "parameters": {"errno": 0.5, "int64_t": 0.1, "SIZE": 0.2, "linux": 1},
        "inputs": ["count", "COUNT", "µ"],
        "signals": {"count": {"unit": "*/ ??/"}},
        "model": {
            "kind": "difference",
            "states": {name: {"initial": 0, "std": 1} for name in states},
            "equations": {
                name: f"errno*{name} + int64_t*sin({other}) + SIZE*count + linux*COUNT*µ"
                for name, other in zip(states, states[1:] + states[:1], strict=True)
            },
            "outputs": {"温度": "double + y0", "NULL": "Δp - Deltap + M_PI"},
        },
        "noise": {
            "process": {name: {"std": 0.01} for name in states},
            "measurement": {"温度": {"std": 0.1}, "NULL": {"std": 0.1}},
        },
        "faults": {"défaut": {"output": "温度"}, "defaut": {"output": "NULL"}},
        "detector": {"method": "glr", "window": 4, "threshold": 30},
    }
    design = derive(fdigen.load(document))
    rows = np.random.default_rng(0).normal(0, 0.05, (60, 5))
    rows[40:, 3] += 2.0
    assert Program.of(design, tmp_path).assert_agrees(native(design), rows).events
    self_test(design, tmp_path, "clang", flags=["-std=gnu11"])
    check_in_c(
        tmp_path,
        [design],
        """
        CHECK(!strcmp(main__signal_name(3), "\\346\\270\\251\\345\\272\\246"));
        CHECK(MAIN__SIGNAL_count == 0 && MAIN__SIGNAL_COUNT == 5 && MAIN__SIGNAL_MU == 2);
        """,
    )


def test_a_name_that_would_hide_a_header_is_refused(tmp_path):
    with pytest.raises(fdigen.SpecError, match="name: stdint_detector"):
        fdigen.build(lag("stdint"), tmp_path, "c")


@pytest.mark.parametrize(
    ("old", "new"),
    [(r"0\.5 \* ", "0.501 * "), (r"s->calm >= \w+", "s->calm >= 900"), (r"taken\+\+", "taken")],
)
def test_the_self_test_notices_wrong_code(old, new, tmp_path):
    _, source, test = write_c(lag_design("start"), tmp_path, self_test=True)
    text, changes = re.subn(old, new, source.read_text())
    assert changes
    source.write_text(text)
    run(tool("gcc"), source, test, "-lm", "-o", tmp_path / "test")
    with pytest.raises(AssertionError, match="checks FAILED"):
        run(tmp_path / "test")


def test_the_manuals_main_loop(tmp_path):
    (loop,) = [b.text for b in blocks(ROOT / "docs" / "deploying.md") if b.language == "c"]
    _, source = write_c(example_design("tclab"), tmp_path)
    (tmp_path / "main.c").write_text(loop)
    (tmp_path / "board.h").write_text(
        """#include <stdio.h>
        static int k;
        #define board_wait(period) (++k <= 700)
        #define board_read(i, x) (*(x) = (i < 2 ? 0 : 25.14) + 3 * (i == 3 && k / 100 == 2), k != 9)
        #define board_lamp(on) (void)(on)
        #define board_log(name, start, size) printf("%s %d %.0f\\n", name, (int)start, size)
        #define board_load(bytes, size) (void)!fread(bytes, 1, size, fopen("state", "a+b"))
        #define board_store(bytes, size) fwrite(bytes, 1, size, fopen("state", "wb"))
        """
    )
    run(tool("gcc"), *STRICT, tmp_path / "main.c", source, "-lm", "-o", tmp_path / "main")
    first, second = (run(tmp_path / "main", cwd=tmp_path).splitlines()[0] for _ in range(2))
    assert (first, second) == ("sensor2 199 3", "sensor2 899 3")


def test_stored_bytes_go_on_as_if_never_stopped(tmp_path):
    """They lack later fields, and their copy of the state before an outlier is narrower."""
    spec = ROOT / "tests/fixtures/v1_1/gate_slow_tracked.yaml"
    rows = np.array(json.loads(spec.with_suffix(".json").read_text())["rows"], dtype=float)
    signals = ", ".join(
        "NAN" if np.isnan(value) else repr(value) for value in rows.ravel().tolist()
    )
    stored = ", ".join(map(str, spec.with_suffix(".bin").read_bytes()))
    check_in_c(
        tmp_path,
        [derive(fdigen.load({**fdigen.load(spec).document, "name": "lag"}))],
        f"""
        static const unsigned char stored[] = {{{stored}}};
        static const double rows[] = {{{signals}}};
        static lag_detector restored, unbroken;
        lag_verdict found, wanted;
        CHECK(lag_restore(&restored, stored, sizeof stored) == LAG_RESTORED);
        CHECK(lag_sample(&restored) == 85);
        lag_init(&unbroken);
        lag_run(&unbroken, rows, 85, NULL, NULL, NULL);
        for (int k = 85; k < 100; k++) {{
            lag_step(&restored, rows + 3 * k, &found);
            lag_step(&unbroken, rows + 3 * k, &wanted);
            CHECK(fabs(found.statistic - wanted.statistic) < 1e-6 * wanted.statistic);
            CHECK(found.onset == wanted.onset);
        }}
        CHECK(found.fault == LAG_FAULT_SENSOR && found.onset == 84);
        """,
    )


def test_stored_events_from_before_the_marks_open(tmp_path):
    """The bytes hold four events that have ended and one that is open, from spikes 50 apart."""
    stored = ", ".join(map(str, (ROOT / "tests/c/narrow_events.bin").read_bytes()))
    check_in_c(
        tmp_path,
        [lag_design("lag")],
        f"""
        static const unsigned char stored[] = {{{stored}}};
        static lag_detector restored;
        lag_event event;
        CHECK(lag_restore(&restored, stored, sizeof stored) == LAG_RESTORED);
        for (int start = 20; start < 220; start += 50) {{
            CHECK(lag_next_event(&restored, &event) && event.start == start && event.faults[0]);
            CHECK(!event.unexplained && !event.extrapolated);
        }}
        CHECK(!lag_next_event(&restored, &event));
        CHECK(lag_open_event(&restored, 0, &event) && event.start == 220 && !event.extrapolated);
        """,
    )


def test_a_program_written_against_the_released_header(tmp_path):
    """It declares the functions again, which C refuses if a type has changed."""
    released = (ROOT / "tests/c/released/tclab.h").read_text()
    functions = re.findall(r"(?m)^\w[^;{}\n]*\btclab_\w+\([^;]*;", released)
    constants = re.findall(r"(TCLAB_\w+)(?: =|(?<=_COUNT)|(?<=_KEPT)) (\d+)", released)
    assert (len(functions), len(constants)) == (16, 35)
    check_in_c(
        tmp_path,
        [example_design("tclab")],
        "".join(f"{text}\n" for text in functions if not text.startswith("typedef"))
        + "".join(f"CHECK({name} == {value});\n" for name, value in constants)
        + """
        static tclab_detector a, b;
        static unsigned char saved[TCLAB_SAVED_SIZE];
        tclab_verdict v;
        tclab_event e;
        tclab_init(&a);
        for (int k = 0; k < 220; k++) {
            const double signals[] = {0.0, 0.0, 25.14, k < 200 ? 25.14 : 28.14};
            tclab_step(&a, signals, &v);
            CHECK(v.alarm == (k >= 200) && v.status == TCLAB_STATUS_OK);
        }
        CHECK(v.fault == TCLAB_FAULT_SENSOR2 && v.onset == 200 && fabs(v.magnitude - 3.0) < 0.01);
        CHECK(v.statistic > TCLAB_THRESHOLD && *tclab_detail(&a, TCLAB_DETAIL_LEADER) == v.fault);
        CHECK(tclab_detail(&a, TCLAB_DETAIL_ACTIVE)[v.fault] == 1.0);
        CHECK(tclab_detail(&a, TCLAB_DETAIL_CANDIDATES)[v.fault] == 1.0);
        CHECK(tclab_restore(&b, saved, tclab_save(&a, saved, sizeof saved)) == TCLAB_RESTORED);
        CHECK(tclab_open_event(&b, 0, &e) && e.start == 200 && e.end == -1 && e.onset == 200);
        CHECK(e.fault == v.fault && e.leader == v.fault && e.faults[3] && e.candidates[3]);
        CHECK(e.peak >= v.statistic && fabs(e.magnitude - 3.0) < e.magnitude_std);
        """,
    )
