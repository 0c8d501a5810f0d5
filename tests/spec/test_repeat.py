"""`repeat` against the same spec written out by hand."""

import copy

import pytest

from fdigen.errors import Place, SpecError
from fdigen.spec import maxima
from fdigen.spec.fingerprint import model_fingerprint
from fdigen.spec.load import load
from fdigen.spec.repeats import expanded, folded

ROD = """\
description: Costs $i.
repeat: {i: 3}
sample_time: 1
inputs: [T0, q$i]
model:
  kind: ode
  states: [T$i]
  equations:
    T3: T2 - T3 + q3
    T$i: T$(i-1) - 2*T$i + T$(i+1) + q$i/$i
  outputs:
    y$i_a: T$i
    mean: sum(i, T$i - 1)/3
noise:
  measurement:
    y$i_a: {std: 0.1}
    y2_a: {std: 0.2}
faults:
  bias$i: {output: y$i_a}
"""
BY_HAND = """\
sample_time: 1
inputs: [T0, q1, q2, q3]
model:
  kind: ode
  states: [T1, T2, T3]
  equations: {T1: T0 - 2*T1 + T2 + q1, T2: T1 - 2*T2 + T3 + q2/2, T3: T2 - T3 + q3}
  outputs: {y1_a: T1, y2_a: T2, y3_a: T3, mean: (T1 + T2 + T3 - 3)/3}
noise:
  measurement: {y1_a: {std: 0.1}, y2_a: {std: 0.2}, y3_a: {std: 0.1}}
faults: {bias1: {output: y1_a}, bias2: {output: y2_a}, bias3: {output: y3_a}}
"""


@pytest.fixture
def loaded(tmp_path):
    def read(text):
        (tmp_path / "rod.yaml").write_text(text)
        return load(tmp_path / "rod.yaml")

    return read


def written_out(repeat, value):
    return expanded({"repeat": repeat, "parameters": {"n": "2"}, "x": value}, Place("s"))[0]["x"]


def test_it_means_the_spec_written_out(loaded):
    spec = loaded(ROD)
    assert model_fingerprint(spec) == model_fingerprint(loaded(BY_HAND))
    assert model_fingerprint(spec) == model_fingerprint(load(spec.document))
    assert spec.description == "Costs $i."


@pytest.mark.parametrize(
    ("repeat", "value", "result"),
    [
        ({"side": ["l", "r"]}, {"w_$side": "$side"}, {"w_l": "l", "w_r": "r"}),
        ({"s": ["a", "b"]}, {"$s": "$(s-1)", "a": "0"}, {"a": "0", "b": "a"}),
        ({"i": ["2", "5"]}, ["x$(i+1)"], ["x3", "x6"]),
        ({"i": "3"}, ["x$(i % 3 + 1)"], ["x2", "x3", "x1"]),
        ({"i": "n"}, ["2^$(i-2)"], ["2^(-1)", "2^0"]),
        ({"i": "2", "id": ["p"]}, ["$id$i"], ["p1", "p2"]),
        ({"i": "2", "j": "2"}, [["a$i$j"]], [["a11", "a12"], ["a21", "a22"]]),
        ({"i": "2", "j": "1"}, {"a$i$j": "0", "a2$j": "1"}, {"a11": "0", "a21": "1"}),
        ({"i": "2"}, ["V$i - sum(i, V$i)"], ["V1 - (V1 + V2)", "V2 - (V1 + V2)"]),
        ({"i": "2", "j": "1"}, "sum(i, sum(j, a$i$j))", "(((a11)) + ((a21)))"),
        ({"i": "2"}, [{"weight": "w$i"}], [{"weight": "w1"}, {"weight": "w2"}]),
        ({"i": "2"}, {"unit": "$/kWh"}, {"unit": "$/kWh"}),
    ],
)
def test_forms(repeat, value, result):
    assert written_out(repeat, value) == result


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("    T3: T2 - T3 + q3\n", "", r":9: model.equations.T3: unknown name 'T4'"),
        ("T$(i-1)", "T$(i-2)", r":10: model.equations.T\$i: a name would get the index -1"),
        ("T$(i-1)", "T$(i/2)", r":10: .*whole number"),
        ("T$(i-1)", "T$(i-1", r":10: .*never closed"),
        ("sum(i, T$i - 1)", "T$i", r":13: model.outputs.mean: no key or list item .* sum\(i,"),
        ("sum(i,", "sum(j,", r":13: model.outputs.mean: "),
        ("{std: 0.1}", "{std: -1}", r":16: noise.measurement.y1_a.std: must be"),
        ("{std: 0.2}", "{std: -1}", r":17: noise.measurement.y2_a.std: must be"),
        ("bias$i:", "bias$j:", r":19: faults.bias\$j: 'repeat' has no such index"),
        ("  bias$i:", "  bias$(i+1): {}\n  bias$i:", r":20: .*'bias2' comes out twice"),
        ("repeat: {i: 3}\n", "", r":3: inputs.q\$i: .*Declare an index under 'repeat'"),
        ("{i: 3}", "{i: 0}", r":2: repeat.i: an index takes 1 to"),
        ("{i: 3}", "{i: 999999999}", rf":2: repeat.i: .*limit of {maxima.REPEAT}"),
        ("{i: 3}", "{i: 2.5}", r":2: repeat.i: give a count"),
        ("{i: 3}", "{i: [a, a]}", r":2: repeat.i\[1\]: 'a' is listed twice"),
        ("{i: 3}", "[i]", r":2: repeat: expected a mapping"),
    ],
)
def test_errors_point_at_the_written_line(loaded, old, new, message):
    with pytest.raises(SpecError, match=message):
        loaded(ROD.replace(old, new))


def test_a_product_of_indices_meets_a_limit():
    repeat = dict.fromkeys("ijl", "1000")
    with pytest.raises(SpecError, match="with 'repeat' written out, the spec passes the limit"):
        written_out(repeat, "sum(i, sum(j, sum(l, " + "a" * 100 + "$i$j$l)))")


def test_a_changed_entry_is_written_out_beside_the_repeated_one(loaded):
    spec = loaded(ROD)
    document = copy.deepcopy(spec.document)
    document["noise"]["measurement"]["y3_a"]["std"] = "0.3"
    written = folded(spec.written, document)
    assert list(written["noise"]["measurement"]) == ["y$i_a", "y2_a", "y3_a"]
    assert written["model"] == spec.written["model"]
    assert load(written).document == document
    del document["faults"]["bias2"]
    assert load(folded(spec.written, document)).document == document
