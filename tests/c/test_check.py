"""`fdigen build --check`, for every target."""

import json
import shutil
import sys
import zipfile
from unittest import mock

import pytest

from fdigen import build
from fdigen.emit.files import stamp, targets
from tests.c.native import run, tool
from tests.c.test_interface import lag
from tests.support import ROOT, fdigen

TARGETS = ("--target", "numba", "--target", "c", "--target", "fmu")
FILES = ("plant.py", "test_plant.py", "plant.h", "plant.c", "test_plant.c", "plant.fmu")
LIST = "fdigen.stamps"
BUILD = ("build", "plant.yaml", "-o", "out", *TARGETS)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    tool("gcc")
    folder = tmp_path_factory.mktemp("original")
    (folder / "plant.yaml").write_text(json.dumps(lag("plant")))
    assert fdigen("build", folder / "plant.yaml", "-o", folder / "out", *TARGETS).status == 0
    return folder


@pytest.fixture
def out(original, tmp_path, monkeypatch):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "out"


def complaints():
    done = fdigen(*BUILD, "--check")
    assert done.status == bool(done.err)
    return done.err.replace("\\", "/").splitlines()[:-1]


def touched_by(out, *command):
    def seen():
        return {(path.name, path.stat().st_ino, path.read_bytes()) for path in out.iterdir()}

    before = seen()
    assert fdigen(*command).status == 0
    return {name for name, *_ in before ^ seen()}


def built_by_an_earlier_generator(out):
    shutil.rmtree(out)
    with mock.patch.object(stamp, "_generator_fingerprint", lambda: "earlier"):
        assert fdigen(*BUILD).status == 0


def test_fresh_files_need_neither_sympy_nor_a_compiler(out):
    assert sorted(path.name for path in out.iterdir()) == sorted(FILES)
    assert_stamps_suffice()


def assert_stamps_suffice():
    """Nothing is derived, so another machine's rounding cannot matter."""
    script = (
        "import atexit, sys; from fdigen.cli.main import main;"
        "atexit.register(lambda: print({'sympy', 'scipy'} & sys.modules.keys())); main()"
    )
    alone = {"PYTHONPATH": str(ROOT), "PATH": ""}
    printed = run(sys.executable, "-c", script, *BUILD, "--check", env=alone)
    assert printed.splitlines() == ["6 files in out are up to date", "set()"]


def test_missing_and_edited_files_are_named_and_mended(out):
    fresh = {name: (out / name).read_bytes() for name in FILES}
    (out / "plant.h").unlink()
    (out / "plant.c").write_bytes(fresh["plant.c"].replace(b"0.5", b"0.6"))
    (out / "test_plant.c").write_bytes(fresh["test_plant.c"].replace(b"\n", b"\r\n"))
    with zipfile.ZipFile(out / "plant.fmu", "a") as archive:
        archive.writestr("resources/more.txt", "more")
    wrong = ["out/plant.h is missing", "out/plant.c was edited", "out/plant.fmu was edited"]
    assert complaints() == wrong
    assert fdigen(*BUILD, "--check").err.endswith(" ".join(BUILD) + "\n")
    assert fdigen(*BUILD).status == 0
    assert all((out / name).read_bytes() == fresh[name] for name in FILES if name != "test_plant.c")


def test_a_changed_spec_makes_every_file_stale(out):
    (out.parent / "plant.yaml").write_text(json.dumps(lag("plant", sample_time=2)))
    assert complaints() == [f"out/{name} is stale: its spec has changed" for name in FILES]


def test_after_an_upgrade_only_what_is_written_differently_is_stale(out, monkeypatch):
    monkeypatch.setattr("fdigen.emit.files.stamp._generator_fingerprint", lambda: "later")
    assert complaints() == []
    monkeypatch.setitem(sys.modules["fdigen.emit.c.fmu"]._OUTPUTS, "alarm", ("Integer", "New"))
    assert complaints() == ["out/plant.fmu is stale: this version of fdigen writes it differently"]


def test_a_new_generator_leaves_alone_the_files_whose_code_it_keeps(out):
    built_by_an_earlier_generator(out)
    assert touched_by(out, *BUILD) == {LIST}
    assert_stamps_suffice()
    assert touched_by(out, *BUILD) == set()
    # A build of some of the files keeps the others' lines.
    assert build("plant.yaml", out) == [out / "plant.py", out / "test_plant.py"]
    (out / LIST).write_bytes((out / LIST).read_bytes().replace(b"\n", b"\r\n"))
    assert_stamps_suffice()


def test_a_new_generator_writes_the_files_whose_code_it_changes(out, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(targets, "emit_tests", lambda design: "pass\n")
        # This changes the FMU's binary, and none of its texts.
        earlier.setattr("fdigen.emit.c.archive._FLAGS", "-O0 -fPIC -shared")
        built_by_an_earlier_generator(out)
    assert touched_by(out, *BUILD) == {"test_plant.py", "plant.fmu", LIST}
    assert_stamps_suffice()


def test_the_list_vouches_for_no_other_text_spec_or_generator(out, monkeypatch):
    with mock.patch.object(targets, "emit_tests", lambda design: "pass\n"):
        built_by_an_earlier_generator(out)
    outdated = (out / "test_plant.py").read_bytes()
    built_by_an_earlier_generator(out)
    assert touched_by(out, *BUILD) == {LIST}
    (out / "test_plant.py").write_bytes(outdated)
    (out / "plant.c").write_bytes((out / "plant.c").read_bytes() + b" ")
    differently = "is stale: this version of fdigen writes it differently"
    assert complaints() == [f"out/test_plant.py {differently}", "out/plant.c was edited"]
    assert touched_by(out, *BUILD) == {"test_plant.py", "plant.c", LIST}

    with monkeypatch.context() as later:
        later.setattr(stamp, "_generator_fingerprint", lambda: "later")
        later.setitem(sys.modules["fdigen.emit.c.fmu"]._OUTPUTS, "alarm", ("Integer", "New"))
        assert complaints() == [f"out/plant.fmu {differently}"]
    (out.parent / "plant.yaml").write_text(json.dumps(lag("plant", sample_time=2)))
    assert complaints() == [f"out/{name} is stale: its spec has changed" for name in FILES]
    for name in ("test_plant.py", "test_plant.c"):
        (out / name).unlink()
    assert touched_by(out, *BUILD) == {*FILES, LIST} and not (out / LIST).exists()


def test_a_new_scenario_leaves_the_detector_alone(out, monkeypatch):
    scenarios = {"rest": {"samples": 50, "signals": {"u": 0}}}
    (out.parent / "plant.yaml").write_text(json.dumps(lag("plant") | {"scenarios": scenarios}))
    assert len(complaints()) == len(FILES)
    assert touched_by(out, *BUILD) - {"test_plant.c"} == {"test_plant.py", LIST}
    assert_stamps_suffice()
    monkeypatch.setattr(stamp, "_generator_fingerprint", lambda: "later")
    assert complaints() == []


@pytest.mark.parametrize("name", ["plant.h", "plant.fmu"])
def test_anothers_file_is_left_alone(name, out):
    (out / name).write_bytes(b"/* mine \xff */")
    assert complaints() == [f"out/{name} was not written by fdigen"]
    done = fdigen(*BUILD)
    assert done.status == 2 and "leaves it alone" in done.err
    assert (out / name).read_bytes() == b"/* mine \xff */"


def test_an_unknown_target_is_refused(out):
    done = fdigen("build", "plant.yaml", "--target", "fmi")
    assert done.status == 2 and "Did you mean 'fmu'?" in done.err
