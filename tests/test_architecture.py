import ast

import pytest

from tests.support import ROOT

LAYERS = [
    *("version", "errors", "host", "kernels", "scalar", "spec", "model", "design", "assembly"),
    *("reference", "emit", "pipeline"),
    *("records", "monitoring", "live", "analysis", "evaluation", "calibration", "report"),
    *("study", "api", "cli", "__main__", "__init__"),
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    package = ROOT / "fdigen"
    paths = [*package.glob(f"{layer}.py"), *package.glob(f"{layer}/**/*.py")]
    assert paths
    above = {f"fdigen.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]}
    for path in paths:
        assert not {".".join(name.split(".")[:2]) for name in imported(path)} & above, path
