"""Envelopes and typesetting."""

from xml.etree import ElementTree

import numpy as np
import pytest

from fdigen.report.envelope import BINS, Envelope
from fdigen.report.mathml import expression


@pytest.mark.parametrize("samples", [1, 7, BINS, BINS + 1, 50_001])
def test_an_envelope_has_each_bins_extremes_however_the_samples_come(samples):
    random = np.random.default_rng(samples)
    values = random.normal(size=(samples, 2))
    values[samples // 3 : samples // 2, 1] = np.nan
    envelope = Envelope(2)
    for chunk in np.split(values, np.sort(random.integers(0, samples + 1, 40))):
        envelope.add(chunk)
    bins = [values[at : at + envelope.width] for at in range(0, samples, envelope.width)]
    assert min(samples, BINS // 2) <= len(bins) <= BINS
    np.testing.assert_array_equal(envelope.low, [np.fmin.reduce(part) for part in bins])
    np.testing.assert_array_equal(envelope.high, [np.fmax.reduce(part) for part in bins])


def flat(element):
    """MathML in a line, with { } for what the layout groups."""
    parts = [flat(child) for child in element]
    forms = {"mfrac": "{%s}/{%s}", "msup": "%s^{%s}", "msub": "%s_%s", "msqrt": "√{%s}"}
    return forms.get(element.tag, "%s" * len(parts)) % tuple(parts) + (element.text or "")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("(q_in - c*sqrt(h))/area", "{q_in−c⋅√{h}}/{area}"),
        ("a - (b - c)", "a−(b−c)"),
        ("(a + b)*c", "(a+b)⋅c"),
        ("-(a + b)*c + a*-b", "−(a+b)⋅c+a⋅(−b)"),
        ("-x^2 + (-x)**2", "−x^{2}+(−x)^{2}"),
        ("(a/b)^2^n", "({a}/{b})^{2^{n}}"),
        ("a/b*c", "{a}/{b}⋅c"),
        ("lambda*tau1 + 2.5e-03^2", "λ⋅τ_1+(2.5×10^{−3})^{2}"),
        ("y[k-2] − abs(u)", "y[k−2]−|u|"),
        ("2*(a if 0 < x <= 1 and not b else 0)", "2⋅(aif0<x≤1and(notb)else0)"),
        ("interp(x, [0, 1], [2, 3]) % 2", "interp(x,[0,1],[2,3])mod2"),
        ("</math><script>", "</math><script>"),
    ],
)
def test_an_expression_keeps_its_order_and_meaning(text, shown):
    assert flat(ElementTree.fromstring(f"<math>{expression(text)}</math>")) == shown


def test_a_huge_expression_is_cut_short():
    assert len(expression(" + ".join(["x"] * 10_000))) < 3000
