"""`fdigen build`, and the files that it writes."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import fdigen
from fdigen.emit.files import stamp
from fdigen.spec.fingerprint import digest
from tests.c.native import native_text
from tests.kalman.textbook import white
from tests.support import example
from tests.support import fdigen as run


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("level.yaml").write_text(yaml.safe_dump(white(window=4, threshold=25)))
    assert run("build", "level.yaml").status == 0
    return Path("level.yaml")


def python(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def contents():
    return {path.name: path.read_bytes() for path in Path("generated").iterdir() if path.is_file()}


def test_output_is_reproducible_and_holds_no_path(spec, tmp_path):
    first = contents()
    code = "import fdigen; fdigen.build('level.yaml', 'again')"
    python(code, tmp_path, PYTHONHASHSEED="7")
    assert first == {path.name: path.read_bytes() for path in Path("again").iterdir()}
    assert not any(str(tmp_path).encode() in text for text in first.values())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda: Path("generated/test_level.py").unlink(), "test_level.py is missing"),
        (
            lambda: edit("generated/level.py", "THRESHOLD = 25.0", "THRESHOLD = 25.00000001"),
            "was edited",
        ),
        (lambda: edit("level.yaml", "threshold: 25", "threshold: 25.00000001"), "spec has changed"),
        (lambda: restamp("THRESHOLD = 25.0", "THRESHOLD = 26.0"), "writes it differently"),
    ],
)
def test_check_fails_and_writes_nothing(spec, change, words):
    change()
    before, done = contents(), run("build", spec, "--check")
    assert (done.status, contents()) == (1, before)
    assert words in done.err and "fdigen build level.yaml" in done.err


@pytest.mark.parametrize(
    "change",
    [
        lambda: edit("level.yaml", "faults:", "# a comment\nfaults:"),
        lambda: edit("generated/level.py", "\n", "\r\n"),
        lambda: restamp("THRESHOLD = 25.0", "THRESHOLD = 25.000000000001"),
    ],
)
def test_check_passes_over_comments_line_ends_and_last_digits(spec, change):
    change()
    assert run("build", spec, "--check").status == 0


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_bytes(text.replace(old, new).encode())


def restamp(old, new):
    """The module as another version of fdigen, or another machine, might have written it."""
    edit("generated/level.py", old, new)
    text = Path("generated/level.py").read_text()
    found = stamp._STAMP.match(text)
    edit(
        "generated/level.py",
        f"{found['generator']} content={found['content']}",
        f"0 content={digest(text[found.end() :])}",
    )


def test_a_failing_build_leaves_the_earlier_files_whole(spec, monkeypatch):
    before = contents()
    edit("level.yaml", "threshold: 25", "threshold: 30")
    Path("other.yaml").write_text("model: 3")
    done = run("build", ".")
    assert (done.status, contents()) == (2, before)
    assert "other.yaml:1" in done.err and "Traceback" not in done.err

    write_bytes = Path.write_bytes

    def disk_fills(path, data):
        write_bytes(path, data[:100])
        if "test_" in path.name:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", disk_fills)
    done = run("build", spec)
    assert (done.status, contents()) == (2, before)
    assert "No space left" in done.err


def test_a_killed_build_leaves_the_earlier_files_whole(spec):
    before = contents()
    edit("level.yaml", "threshold: 25", "threshold: 30")
    code = (
        "import os, pathlib, signal, fdigen\n"
        "write = pathlib.Path.write_bytes\n"
        "def dying(path, data):\n"
        "    write(path, data[:100] if 'test_' in path.name else data)\n"
        "    if 'test_' in path.name: os.kill(os.getpid(), signal.SIGKILL)\n"
        "pathlib.Path.write_bytes = dying\n"
        "fdigen.build('level.yaml')"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    assert before.items() <= contents().items()
    for path in Path("generated").iterdir():
        os.utime(path, (0, 0))
    assert run("build", spec).status == 0
    assert contents().keys() == before.keys()


def test_a_file_that_fdigen_did_not_write_is_left_alone(spec):
    Path("generated/test_level.py").write_text("mine")
    edit("level.yaml", "threshold: 25", "threshold: 30")
    before, done = contents(), run("build", spec)
    assert (done.status, contents()) == (2, before)
    assert "did not write" in done.err


def test_two_specs_may_not_share_a_name(spec):
    Path("other.yaml").write_text(spec.read_text() + "name: Level\n")
    assert "a name of its own" in run("build", ".").err


def test_the_cache_serves_a_second_process_and_never_a_stale_module(spec, tmp_path):
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['fdigen', 'scipy', 'sympy']))\n"
        "from generated import level\n"
        "print(level.Detector().step(4.0).statistic, len(level._run.stats.cache_hits))"
    )
    assert python(code, tmp_path) == ["16.0", "0"]
    assert python(code, tmp_path) == ["16.0", "1"]
    # The same size and time are all that Numba and Python look at.
    before = Path("generated/level.py").stat()
    fdigen.build(
        white(window=4, threshold=25)
        | {"name": "level", "noise": {"measurement": {"y": {"std": 2}}}}
    )
    os.utime("generated/level.py", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert python(code, tmp_path) == ["4.0", "0"]


def test_a_damaged_cache_is_replaced_and_a_full_disk_ignored(spec, tmp_path):
    code = (
        "from generated import level\n"
        "print(level.Detector().step(4.0).statistic, len(level._run.stats.cache_hits))"
    )
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))\n"
    # Under this limit, Python would leave its own bytecode cut short.
    assert python(no_room + code, tmp_path, PYTHONDONTWRITEBYTECODE="1") == ["16.0", "0"]
    (index,) = Path("generated").glob("__pycache__/*.nbi")
    index.write_bytes(index.read_bytes()[:10])
    assert python(code, tmp_path) == ["16.0", "0"]
    assert len(index.read_bytes()) > 10


def test_runs_with_numba_switched_off(spec, tmp_path):
    """As in a debugger. The record is then NumPy's own."""
    code = (
        "from generated import level\n"
        "first = level.Detector()\n"
        "first.run([0.0, 9.0, 9.0, *[0.0] * 20, 9.0], detail=True)\n"
        "second = level.Detector.restore(first.save())\n"
        "print(hasattr(level._run, 'py_func'), round(second.step(9.0).statistic, 6), "
        "[event[:2] + event[3:5] for event in second.events])"
    )
    compiled, plain = (python(code, tmp_path, NUMBA_DISABLE_JIT=off) for off in "01")
    assert (compiled[0], plain[0]) == ("True", "False")
    assert plain[1:] == compiled[1:] and "[(1," in plain and "(23," in plain


def test_runs_where_nothing_is_writable(spec, tmp_path):
    # Files in the way stand in for permissions, which do not bind root.
    Path("generated/__pycache__").write_text("")
    blocked = str(spec.resolve() / "home")
    code = (
        "from generated import level\n"
        "print(level.Detector().step(4.0).statistic, level._run.stats.cache_path)"
    )
    assert python(code, tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked) == ["16.0", "None"]


def pytest_on(folder, *options):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_spec_with_no_scenarios_gets_tests_that_a_changed_coefficient_fails(tmp_path):
    document = example("gas_pipeline", threshold_from=None, window=24) | {"scenarios": {}}
    module, tests = fdigen.build(document, tmp_path)
    done = pytest_on(tmp_path, "-v", "-v")
    assert done.returncode == 0, done.stdout
    assert len(re.findall(r"meets_its_expectation.*PASSED", done.stdout)) == 3
    edit(module, "drop_next = 0.7 * drop", "drop_next = 0.701 * drop")
    # As C, which spares a second wait for Numba.
    changed, written = (native_text(path.read_text()) for path in (module, tests))
    with pytest.raises(AssertionError, match="statistic at sample"):
        for recording in written.RECORDINGS.values():
            written.test_statistic_sizes_and_details(changed, recording)
