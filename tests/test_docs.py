"""The docs' commands, examples and links."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml
from matplotlib.image import imread

from fdigen.cli.main import app
from fdigen.spec.load import load
from fdigen.spec.schema import Method
from tests.manual import PAGES, agree, blocks, commands, execute, fdigen_arguments
from tests.support import ROOT, SPECS, example_design, fdigen, interpreted

DOCS = ROOT / "docs"
COMMANDS = typer.main.get_command(app).commands
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(SPECS, tmp_path / "specs")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.vectorized
def test_the_tutorial_from_start_to_end(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks(DOCS / "tutorial.md"):
        if block.file:
            Path(block.file).parent.mkdir(parents=True, exist_ok=True)
            Path(block.file).write_text(block.text)
        for command, shown in commands(block):
            if block.language != "sh" and not command.startswith("pip "):
                execute(command, shown)

    assert "Autocorrelation" in Path("fit.html").read_text(encoding="utf-8")
    evaluation = Path("evaluation.html").read_text(encoding="utf-8")
    for part in ("clog: detected within 200", "Which fault the event names", "Residual of level"):
        assert part in evaluation
    assert "lastingly" in evaluation

    (hook,) = yaml.safe_load((ROOT / ".pre-commit-hooks.yaml").read_text())
    (used,) = yaml.safe_load(Path(".pre-commit-config.yaml").read_text())["repos"][0]["hooks"]
    assert used == {"id": hook["id"], "args": hook["args"]}
    check = [*shlex.split(hook["entry"])[1:], *hook["args"]]
    assert fdigen(*check).status == 0
    spec = Path("specs/tank.yaml")
    spec.write_text(spec.read_text().replace("area: 2", "area: 2.1"))
    assert fdigen(*check).status == 1


def test_shown_output_is_really_compared():
    assert agree("clog 0.0107  1,500", "clog   0.0108 1,500")
    assert not agree("clog 0.0107", "clog 0.0207")
    assert not agree("clog 0.0107", "sensor 0.0107")


def test_the_examples_of_the_command_page_and_the_readmes_plot(clone):
    for block in blocks(DOCS / "commands.md"):
        for command, shown in commands(block):
            execute(command, shown)
    made, kept = (imread(folder / "docs/images/weak_heater.png") for folder in (clone, ROOT))
    assert made.shape == kept.shape
    assert np.abs(made - kept).mean() < 0.02, "remake the plot: see docs/commands.md"


def test_the_first_examples_of_the_data_page(clone):
    for command, shown in commands(blocks(DOCS / "data.md")[0]):
        execute(command, shown)
    assert len(Path("rows.csv").read_text().splitlines()) == 2001


@pytest.mark.parametrize("page", ["interface.md", "python.md", "spec.md", "transfer.md"])
def test_python_examples_run(page, clone, monkeypatch):
    monkeypatch.setitem(sys.modules, "generated.tclab", interpreted(example_design("tclab")))
    monkeypatch.setattr("fdigen.pipeline.compile_design", interpreted)
    examples = [block.text for block in blocks(DOCS / page) if block.language == "python"]
    assert examples
    for example in examples:
        names = {}
        exec(example, names)
        if "spec" in names:
            assert load(names["spec"]).faults


@each_page
def test_every_command_that_is_shown_parses(page):
    lines = [command for block in blocks(page) for command, _ in commands(block)]
    for name, *arguments in filter(None, map(fdigen_arguments, lines)):
        if name not in ("--help", "--version") and "--help" not in arguments:
            COMMANDS[name].make_context(name, arguments)
            for word in arguments if page.stem != "tutorial" else ():
                assert not word.startswith("specs/") or (ROOT / word).exists()
    assert not [line for line in lines if re.search(r"pip install ['\"]?fdigen", line)]


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_page_lists_exactly_the_options(name):
    sections = (DOCS / "commands.md").read_text("utf-8").split("\n## ")
    (own,) = [text for text in sections if text.startswith(f"`fdigen {name}")]
    if "#options-for-reading-data" in own:
        own += next(text for text in sections if text.startswith("Options for reading"))
    cells = " ".join(re.findall(r"^\| (`-.*?) \|", own, re.MULTILINE))
    options = {flag for p in COMMANDS[name].params for flag in p.opts if flag.startswith("-")}
    assert set(re.findall(r"`(-[\w-]+)", cells)) == options
    assert all(parameter.help for parameter in COMMANDS[name].params)


def test_each_method_has_an_example_that_uses_it():
    text = (DOCS / "choosing.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| \[`(\w+)`\].*`(specs/\w+\.yaml)` \|$", text, re.MULTILINE))
    assert set(rows) == set(Method.__args__)
    for method, path in rows.items():
        assert load(ROOT / path).detector.method == method
