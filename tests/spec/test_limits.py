"""Past a limit comes a refusal that states it, within a cap on memory and time."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from fdigen.spec import maxima
from tests.plants import plant
from tests.support import ROOT, interpreted


def test_oversized_specs_are_refused_under_a_cap(tmp_path):
    pytest.importorskip("resource")
    command = [sys.executable, "-m", "tests.spec.oversized", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout[-300:] + done.stderr[-2000:]
    answers = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(answers) > 30
    for name, _, said in answers:
        assert re.search(r"limits?\b.*\d", said) and len(said) < 600, (name, said)


def test_the_deepest_expression_allowed_builds():
    depth = maxima.NESTING - 3
    module = interpreted(plant({"x": "u - " + "sin(" * depth + "x" + ")" * depth}))
    assert np.isfinite(module.Detector().run(np.ones((3, 2))).statistic).all()


def test_the_manual_states_every_limit():
    manual = (ROOT / "docs" / "spec.md").read_text().partition("## Limits")[2]
    for name in filter(str.isupper, dir(maxima)):
        assert f"{getattr(maxima, name):,}" in manual, name
