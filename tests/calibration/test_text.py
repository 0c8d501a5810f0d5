"""The new spec: what is scaled in it, and that all else stays as the user typed it."""

import numpy as np
import pytest
import sympy as sp

from fdigen import SpecError, load
from fdigen.calibration.fit.variables import Variables
from fdigen.spec.documents import scaled
from fdigen.spec.rewrite import dumped, rewritten
from fdigen.spec.yaml_reader import read_yaml
from tests.support import SPECS

SPEC = """\
# The mixer on line 2 (débit en m³/s)
sample_time: 1
parameters:
  a: 0.5           # from the data sheet
  half: a/2
  sigma: "0.3"
inputs: [u]
unknowns:
  d: {initial: 0, std: 1, drift: 1e-2}   # ambient
  e: {std: 1}
model:
  kind: ode
  states: [x, z]
  equations: {x: -a*x + u + d, z: half*x - z + e + w}
  outputs: [x, z]
noise:
  process:
    x: {density: 2}
    z: {std: 0}
  measurement: [[4, 1], [1, 9]]
  sources:
    w:
      std: sigma*abs(u)   # grows with the flow
faults:
  bias: {output: x}
detector:
  false_alarm_rate: 1e-4  # agreed with operations
  window: 20
"""


def document(text):
    return read_yaml(text, "spec.yaml")[0]


def test_each_way_of_stating_noise_is_scaled_in_its_own_terms():
    variables = Variables(load(document(SPEC)), ["a"])
    assert variables.names == [
        "a",
        "noise.process.x.density",
        "noise.measurement.x",
        "noise.measurement.z",
        "noise.sources.w.std",
        "unknowns.d.drift",
    ]
    x = np.array([0.8, 3, 4, 0.25, 9, 100])
    expected = (
        SPEC.replace("a: 0.5", "a: 0.8")
        .replace("density: 2", "density: 6")
        .replace("[[4, 1], [1, 9]]", "[[16, 1], [1, 2.25]]")
        .replace("sigma*abs(u)   #", "3*(sigma*abs(u))  #")
        .replace("1e-2}   #", "0.1}    #")
    )
    assert rewritten(SPEC, variables.document(x)) == expected
    assert variables.trial(x).values[sp.Symbol("half")] == 0.4


def test_levels_that_are_kept_or_fitted_through_a_parameter_are_not_scaled():
    variables = Variables(load(document(SPEC)), ["sigma"], keep=["d", "noise.measurement.z"])
    assert variables.names == ["sigma", "noise.process.x.density", "noise.measurement.x"]


@pytest.mark.parametrize(
    ("fit", "keep", "message"),
    [
        (["sigm"], [], "no parameter 'sigm'. Did you mean 'sigma'"),
        (["d"], [], "estimates this as it runs"),
        ([], ["ww"], "no noise or drift 'ww'"),
        (["period"], [], "sets the sample time"),
    ],
)
def test_what_cannot_be_fitted_is_refused(fit, keep, message):
    text = SPEC.replace(
        "sample_time: 1\nparameters:", "sample_time: period\nparameters:\n  period: 1"
    )
    with pytest.raises(SpecError, match=message):
        Variables(load(document(text)), fit, keep)


def test_a_second_calibration_folds_its_factor_into_the_first():
    assert scaled(scaled("a + b", 2, 4), 3, 4) == "6*(a + b)"
    assert scaled("2*(a) + (b)", 3, 4) == "3*(2*(a) + (b))"


def test_a_threshold_takes_the_place_of_a_rate_whose_comment_stays():
    wanted = document(SPEC) | {"detector": {"window": "20", "threshold": "41"}}
    assert rewritten(SPEC, wanted).endswith(
        "detector:\n  # false_alarm_rate: 1e-4  # agreed with operations\n"
        "  window: 20\n  threshold: 41\n"
    )


@pytest.mark.parametrize(
    "before",
    [
        "",
        "detector:\n",
        "detector: {}\n",
        "detector: ~   # later\n",
        "detector: {false_alarm_rate: 1e-3}  # strict\n",
        "detector:\n  false_alarm_rate: 1e-3",
        "detector:\n    threshold: >\n      90\n",
        "detector:\n  <<: {false_alarm_rate: 1e-3}\n",
        "detector:\n  threshold:\n...\n",
    ],
)
def test_a_threshold_goes_into_any_form_of_section(before):
    wanted = {"name": "a", "detector": {"threshold": "41"}}
    after = rewritten(f"name: a  # first\n{before}", wanted)
    assert document(after) == wanted
    assert after.startswith("name: a  # first\n") and after.count("#") >= before.count("#") + 1


def test_aliases_and_merges_get_values_of_their_own():
    text = "a: &n {std: &v 1}  # one\nb: *n  # two\nc: {<<: *n}\nd: *v\ne:\n  <<: *n  # five\n"
    wanted = {name: {"std": std} for name, std in zip("abc", "231", strict=True)}
    wanted |= {"d": "1", "e": {"std": "min(a, b)"}}
    after = rewritten(text, wanted)
    assert document(after) == wanted
    assert all(comment in after for comment in ("# one", "# two", "# five"))


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_spec_with_no_text_is_dumped_to_the_same_meaning(path):
    data = document(path.read_text()) | {"description": 'a "b": #c\n\x85é\U0001f600 - null'}
    assert document(dumped(data)) == data


def test_a_detector_on_one_line_gets_a_line_for_each_test_of_its_limits():
    limits = {"fast": {"a": "1.5"}, "slow": {"a": "9"}}
    wanted = {"detector": {"window": "20", "limits": limits}, "inputs": ["u"]}
    assert rewritten("detector: {window: 20}\ninputs: [u]  # one\n", wanted).splitlines() == [
        *("detector:", "  window: 20", "  limits:", "    fast: {a: 1.5}", "    slow: {a: 9}"),
        "inputs: [u]  # one",
    ]
