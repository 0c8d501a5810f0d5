"""`fdigen build --check`, for every target."""

import json
import shutil
import sys
import zipfile

import pytest

from tests.c.native import run, tool
from tests.c.test_interface import lag
from tests.support import ROOT, fdigen

TARGETS = ("--target", "numba", "--target", "c", "--target", "fmu")
FILES = ("plant.py", "test_plant.py", "plant.h", "plant.c", "test_plant.c", "plant.fmu")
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


def test_fresh_files_need_neither_sympy_nor_a_compiler(out):
    assert sorted(path.name for path in out.iterdir()) == sorted(FILES)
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
