"""The pages, as Chromium shows them."""

import json
import os
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from fdigen.design.derive import derive
from fdigen.monitoring import monitor
from fdigen.monitoring.simulator import Simulator
from fdigen.records.read import Chunk
from fdigen.report.model import design_sections
from fdigen.report.page import page
from fdigen.report.run import RunReport
from fdigen.report.sketch import CLOSE_UP, STATISTIC, Sketch
from fdigen.spec.load import load
from tests.support import SPECS, example, example_design, fdigen, interpreted

# Without these, Chromium calls home.
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
MARKUP = '</title></svg><script>document.title = "ran"</script><img src="x.png"> & $x^$ 温度'
# Its statistic is the square of each sample.
METER = {
    "name": "meter",
    "unknowns": {"offset": {"std": 1e-9}},
    "model": {"kind": "regression", "outputs": {"y": "offset"}},
    "noise": {"equation": {"y": {"std": 1}}},
    "faults": {"spike": {"output": "y", "profile": "impulse"}},
    "detector": {"window": 1, "threshold": 50},
}


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no 'chromium' is on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def show(browser):
    """Opens a file, and checks afterwards that it loaded nothing and logged no error."""
    tab, requests, errors = browser.new_page(offline=True), [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: errors.append(message.text))
    opened = []

    def open_file(path):
        opened.append(path.as_uri())
        tab.goto(opened[-1])
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return tab

    yield open_file
    tab.close()
    assert (requests, errors) == (opened, [])


@pytest.fixture
def uncompiled(monkeypatch):
    monkeypatch.setattr(monitor, "compile_design", interpreted)


@pytest.fixture(scope="module")
def meter():
    return derive(load(METER))


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_peak_of_one_sample_in_a_million_shows(show, tmp_path):
    samples = np.random.default_rng(0).normal(size=1_000_000)
    samples[750_001] = 15
    np.savez(tmp_path / "log.npz", y=samples)
    (tmp_path / "meter.yaml").write_text(yaml.safe_dump(METER))
    report = tmp_path / "report.html"
    done = fdigen("run", tmp_path / "meter.yaml", tmp_path / "log.npz", "--report", report)
    assert done.status == 0 and report.stat().st_size < 250_000

    tab = show(report)
    assert "750,001" in tab.locator("table").first.inner_text()
    whole = tab.locator("svg").first
    assert "peak 225" in whole.text_content()
    # The longest path of the statistic's panel is its curve.
    curve = whole.locator("g:has(> #peak)").evaluate(
        """panel => [...panel.querySelectorAll('path')]
            .sort((a, b) => b.getTotalLength() - a.getTotalLength())[0].getBoundingClientRect()"""
    )
    _, threshold = middle(whole.locator("#threshold path"))
    x, peak = middle(whole.locator("#peak use"))
    assert (curve["bottom"] - curve["top"]) / (curve["bottom"] - threshold) == pytest.approx(
        225 / 50, rel=0.03
    )
    assert peak == pytest.approx(curve["top"], abs=1.5)
    assert (x - curve["left"]) / curve["width"] == pytest.approx(0.75, abs=0.003)
    assert "at sample 750,001" in tab.locator("figcaption").nth(1).inner_text()


def test_users_text_stays_text(show, tmp_path, uncompiled):
    spec, log, report = tmp_path / "meter.yaml", tmp_path / "<b>&.csv", tmp_path / "report.html"
    faults = {"_温度": METER["faults"]["spike"]}
    spec.write_text(yaml.safe_dump(METER | {"description": MARKUP, "faults": faults}))
    asset = MARKUP.replace('"', "'")
    log.write_text(f"unit,y\n{asset},0\n{asset},1e9\n{asset},Bad\nquiet,0\n", encoding="utf-8")
    done = fdigen("run", spec, log, "--by", "unit", "--report", report, "--json")
    assert len(json.loads(done.out)["events"]) == 1

    tab = show(report)
    assert tab.title() == "meter: monitoring report"
    assert tab.locator("script, img, b").count() == 0
    assert tab.locator("#description").inner_text() == MARKUP
    assert f"{log}, {asset}" in tab.locator("h2").all_inner_texts()
    assert "_温度" in tab.locator("svg").first.text_content()
    assert "Bad" in tab.locator(".warning").first.inner_text()


def test_set_bounds_and_equations_are_drawn(show, tmp_path, uncompiled):
    report = tmp_path / "report.html"
    fdigen("run", SPECS / "four_tank.yaml", "--scenario", "worn", "--report", report)
    tab = show(report)
    assert "Injected: outlet" in tab.inner_text("main")
    assert "Set bounds on gamma1" in tab.locator("svg").text_content()
    assert tab.locator("#bounds").first.bounding_box()["height"] > 30
    above, below = map(middle, tab.locator("mfrac > *").all())
    assert above[1] < below[1] and above[0] == pytest.approx(below[0], abs=1)


def sketched(design, rows, chunks):
    parts = np.array_split(rows, chunks)
    source = monitor.Source("log", lambda warn: ([Chunk(part)] for part in parts))
    report = RunReport(design)
    report.streams = monitor.monitor(design, [source], detail=True, observers=[report])
    return report


@pytest.mark.parametrize(
    ("spec", "titles"),
    [
        (example("unknown_load", window=5), ["Energy test", "Residual 1"]),
        (example("drifting_actuator"), ["Energy test", "Estimate of"]),
    ],
    ids=["kitanidis", "tracking"],
)
def test_a_methods_own_results_are_plotted(spec, titles, uncompiled):
    design = derive(load(spec))
    rows = Simulator(design.spec, next(iter(design.spec.scenarios))).run(samples=40)
    html = sketched(design, rows, 3).html().decode()
    assert [title for title in titles if title not in html] == []


@pytest.mark.parametrize("rows", [[], [0.0], [np.nan] * 3, [1e200, np.inf, 0.0]], ids=str)
def test_awkward_recordings_get_a_page_and_a_plot(rows, uncompiled, meter):
    report = sketched(meter, np.reshape(rows, (-1, 1)), 1)
    assert f"<dd>{len(rows)}</dd>".encode() in report.html()
    assert report.picture("png").startswith(b"\x89PNG")


@pytest.mark.parametrize("chunk", [1, 70, 1000])
@pytest.mark.parametrize("peak", [3, 490, 999])
def test_the_close_up_has_every_sample_around_the_peak(chunk, peak):
    class Result(SimpleNamespace):
        def __len__(self):
            return len(self.statistic)

    statistic = np.random.default_rng(0).random(1000)
    statistic[peak] = 2
    parts = {first: statistic[first : first + chunk] for first in range(0, 1000, chunk)}
    steps = [
        monitor.Step(None, k, Chunk(x), Result(statistic=x, valid=x < 3, extrapolated=0), x < 3, [])
        for k, x in parts.items()
    ]
    sketch = Sketch(None, 1.0, steps[0], brief=True)
    for step in steps:
        sketch.add(step)
    first = max(peak - CLOSE_UP, 0)
    assert sketch.close_up.start == first
    np.testing.assert_array_equal(
        sketch.close_up.high[:, STATISTIC], statistic[first : peak + CLOSE_UP + 1]
    )


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_examples_model_is_typeset(path):
    base = example_design("four_tank")
    facts = {key: getattr(base, key) for key in ("summary", "threshold", "notes", "warnings")}
    design = SimpleNamespace(spec=load(path), **facts)
    html = page("model", design, {}, design_sections(design)).decode()
    assert "<math>" in html and "<mtext>" not in html


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--report", "log.csv"], ".html"), (["--plot", "plot.gif"], ".png")],
)
def test_a_wrong_name_is_refused_and_nothing_is_lost(options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("mine")
    done = fdigen("run", SPECS / "four_tank.yaml", "--scenario", "worn", *options)
    assert done.status == 2 and words in done.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
