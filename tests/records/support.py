"""A small plant, and a way to read files for it."""

from fdigen.records.options import ReadOptions
from fdigen.records.read import read_recording
from fdigen.spec.load import load


def document(period=1, output="x", **signals):
    return {
        "name": "lag",
        "sample_time": period,
        "inputs": ["u"],
        "model": {
            "kind": "difference",
            "states": {"x": {"initial": "y", "std": 5}},
            "equations": {"x": "0.9*x + u"},
            "outputs": {"y": output},
        },
        "noise": {"process": {"x": {"std": 0.5}}, "measurement": {"y": {"std": 1}}},
        "faults": {"f": {"output": "y"}},
        "detector": {"window": 10},
    } | ({"signals": signals} if signals else {})


def plant(*arguments, **signals):
    return load(document(*arguments, **signals))


def read(path, spec=None, content=None, **options):
    if content is not None:
        path.write_text(content, encoding="utf-8")
    return read_recording(path, spec or plant(), ReadOptions(**options))


def lines(header, rows, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n"
