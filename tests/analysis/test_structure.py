"""Structural analysis against published results, and against brute force."""

import json
from itertools import chain, combinations

import numpy as np
import pytest
import yaml

from fdigen.analysis.structure import examine
from fdigen.spec.load import load
from tests.parity.plants import NIEMANN, TANKS, TRIPLEX, VARGA, YUAN, Plant
from tests.support import SPECS, example, fdigen


def dae(equations, faults, states="", variables="", inputs="", **more):
    """Measured signals are inputs here, so that the equations keep their published numbers."""
    model = {"kind": "dae", "states": states.split(), "variables": variables.split()}
    model["equations"] = [line.strip() for line in equations.split(";")]
    return {
        "inputs": inputs.split(),
        "model": model,
        "faults": {f: {} for f in faults.split()},
    } | more


def examined(spec, most_mso=1000):
    return examine(load(spec, bare=True), most_mso)


def unordered(sets):
    """From names in lists, or from text such as 'a b, c'."""
    sets = [part.split() for part in sets.split(",")] if isinstance(sets, str) else sets
    assert len(sets) == len(set(map(frozenset, sets)))
    return set(map(frozenset, sets))


TANK3 = dae(
    """q1 = (p1 - p2)/2 + fV1; q2 = (p2 - p3)/3 + fV2; q3 = p3/7 + fV3;
    der(p1) = (q0 - q1)/1.3 + fT1; der(p2) = (q1 - q2)/0.7 + fT2; der(p3) = (q2 - q3)/11 + fT3;
    y1 = p1; y2 = q2; y3 = q0""",
    "fV1 fV2 fV3 fT1 fT2 fT3", "p1 p2 p3", "q0 q1 q2 q3", "y1 y2 y3",
)  # fmt: skip
MOTOR = dae(
    """V = (1 + fR)*I + 0.5*der(I) + 0.1*I*w; Tm = 0.1*I^2; 0.2*der(w) = T - 0.1*w; T = Tm - Tl;
    yi = I + fi; yw = w + fw; yT = T + fT""",
    "fR fi fw fT", "I w", "T Tm", "V yi yw yT", disturbances={"Tl": {}},
)  # fmt: skip
CHAIN = dae(
    """der(x1) = -x1 + x2 + x5; der(x2) = -2*x2 + x3 + x4; der(x3) = -3*x3 + x5 + f1 + f2;
    der(x4) = -4*x4 + x5 + f3; der(x5) = -5*x5 + u + f4""",
    "f1 f2 f3 f4", "x1 x2 x3 x4 x5", "", "u",
)  # fmt: skip
POLYBOX = dae(
    "X = a*c + M1; Y = b*d + M2; Z = c*e + M3; F = X + Y + A1; G = Y + Z + A2",
    "M1 M2 M3 A1 A2", "", "X Y Z", "a b c d e F G",
)  # fmt: skip
CANCEL = dae(
    "v = u + f; der(x1) = -x1 + v; der(x2) = -x2 + v; y = x1 - x2 + fy", "f fy", "x1 x2", "v", "u y"
)
TANK3_MSO = "1 2 3 4 5 6 7 9, 1 2 3 4 5 6 8 9, 1 2 3 4 6 7 8 9, 1 2 3 5 6 7 8, 1 4 5 7 8 9"


@pytest.mark.parametrize(
    ("spec", "redundancy", "mso", "classes", "detection", "isolation"),
    [
        (TANK3, 2, TANK3_MSO + ", 2 3 4 5 6 7 8 9", "fT1, fT2, fV1, fV2 fV3 fT3", "", "q3"),
        (MOTOR, 2, "1 3 5 7, 1 5 6, 3 6 7", "fR fi, fT, fw", "", "I, Tl, Tm"),
        (CHAIN, 0, [], [], "x1, x2, x3 x4", "x1 x3, x1 x4, x2 x3, x2 x4, x3 x4"),
        (POLYBOX, 2, "1 2 4, 1 3 4 5, 2 3 5", "M1 A1, M2, M3 A2", "", "X Z"),
        (CANCEL, 1, "1 2 3 4", "f fy", "", "v, x1, x2"),
    ],
)
def test_published_structures(spec, redundancy, mso, classes, detection, isolation):
    found = examined(spec)
    assert found.redundancy == redundancy and not found.cut_short
    assert unordered(found.mso) == unordered(mso)
    assert unordered(found.classes) == unordered(classes)
    assert unordered(found.sensors["detection"]) == unordered(detection)
    assert unordered(found.sensors["isolation"]) == unordered(isolation)
    assert bool(found.differences) == (spec is CANCEL)


def test_the_numbers_overrule_the_structure_both_ways():
    cancelled = examined(CANCEL)
    assert cancelled.numerical.detectable == ("fy",) and "'f' cannot be" in cancelled.differences[0]
    twins = examined(dae("a = p + q + f; b = 2*p + 2*q", "f", "", "p q", "a b"))
    assert (twins.detectable, twins.numerical.detectable) == ((), ("f",))
    assert twins.numerical.redundancy == 1 and "after all" in twins.differences[1]


def in_other_coordinates(plant):
    T = np.random.default_rng(0).normal(size=plant.A.shape) * np.logspace(-4, 4, len(plant.A))
    given = {key: T.T @ value if key[0] in "AB" else value for key, value in plant.given.items()}
    return Plant(given | {key: given[key] @ np.linalg.inv(T.T) for key in "AC"}, plant.period)


@pytest.mark.parametrize(
    ("plant", "classes"),
    [
        (YUAN, "f1, f2, f3, f4 f8, f5, f6, f7"),
        (VARGA, "f1 f2"),
        (TRIPLEX, "f1, f2, f3"),
        (TANKS, "f1, f2 f3 f6, f4, f5"),
        (NIEMANN, "f1, f2"),
    ],
)
def test_known_classes_of_linear_plants_in_any_coordinates(plant, classes):
    for form in (plant, in_other_coordinates(plant)):
        assert unordered(examined(form.spec()).numerical.classes) == unordered(classes)


def test_every_kind_gives_the_same_answer():
    faults = {"weak": {"input": "u"}, "leak": {"state": "b"}, "bias": {"output": "y"}}
    flows = {"a": "u - a", "b": "q - 2*b"}
    models = [
        {"kind": "ode", "states": ["a", "b"], "equations": flows},
        {"kind": "difference", "states": ["a", "b"], "equations": flows | {"a": "u - a[k-2]"}},
        {"kind": "transfer", "equations": {"a": "u*exp(-3*s)/(s + 1)", "b": "q/(s + 2)"}},
        {"kind": "dae", "states": ["a", "b"], "equations": ["der(a) + a = u", "q = der(b) + 2*b"]},
    ]
    for model in models:
        found = examined({
            "inputs": ["u"], "parameters": {"c": 2}, "let": {"gain": "3*c", "q": "gain*a"},
            "model": model | {"outputs": {"y": "b"}}, "faults": faults,
        })  # fmt: skip
        assert found.classes == (tuple(faults),) and not found.differences
        assert unordered(found.sensors["isolation"]) == unordered("a b, q b")


def subsets(items):
    return chain.from_iterable(combinations(items, size) for size in range(len(items) + 1))


def minimal(sets):
    sets = list(map(frozenset, sets))
    return {one for one in sets if not any(other < one for other in sets)}


@pytest.mark.parametrize("seed", range(25))
def test_random_structures_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    count, size = int(random.integers(3, 9)), 6
    matrix = random.normal(size=(count, size)) * (random.random((count, size)) < 0.33)
    faulty, names = range(min(count, 4)), [f"x{j}" for j in range(size)]
    equations = [
        "+".join(
            [
                *(f"{c}*{x}" for c, x in zip(row, names, strict=True) if c),
                f"f{i}" if i in faulty else "0",
            ]
        )
        for i, row in enumerate(matrix)
    ]
    text = ";".join(f"u = {equation}" for equation in equations)
    found = examined(dae(text, " ".join(f"f{i}" for i in faulty), "", " ".join(names), "u"))

    def rank(rows, sensors=()):
        return np.linalg.matrix_rank(np.vstack([matrix[list(rows)], np.eye(size)[list(sensors)]]))

    def checked(sensors, dropped):
        """The pairs of a dropped equation and a faulty one that the rest can check."""
        return {
            (gone, i)
            for gone in dropped
            for rest in [set(range(count)) - {gone}]
            for i in rest.intersection(faulty)
            if rank(rest - {i}, sensors) == rank(rest, sensors)
        }

    dependent = (rows for rows in subsets(range(count)) if rows and rank(rows) < len(rows))
    assert unordered(found.mso) == minimal([str(i + 1) for i in rows] for rows in dependent)
    assert found.redundancy == count - rank(range(count)) and not found.differences
    seen, apart = [i for _, i in sorted(checked((), [None]))], checked((), faulty)
    classes = {frozenset(f"f{j}" for j in seen if (i, j) not in apart) for i in seen}
    assert unordered(found.classes) == classes
    for goal, dropped in (("detection", [None]), ("isolation", [None, *faulty])):
        best = checked(range(size), dropped)
        enough = (s for s in subsets(range(size)) if checked(s, dropped) == best)
        assert unordered(found.sensors[goal]) == minimal([names[j] for j in s] for s in enough)


def test_a_long_chain_is_not_taken_for_a_broken_one_and_sets_are_capped():
    states = [f"x{i}" for i in range(90)]
    equations = {
        x: f"1e-3*{before} - {x}" for x, before in zip(states, ["u", *states], strict=False)
    }
    spec = {"inputs": ["u"], "faults": {"f": {"input": "u"}}}
    spec["model"] = {"kind": "ode", "states": states, "equations": equations}
    far = examined(spec | {"model": spec["model"] | {"outputs": {"y": "x59"}}})
    assert far.numerical.detectable == ("f",)
    spec["model"]["outputs"] = {f"y{i}": f"x{i}" for i in range(9, 90, 10)}
    # One set for each pair of the nine sensors and the input.
    assert [(len(f.mso), f.cut_short) for f in (examined(spec, 45), examined(spec, 44))] == [
        (45, ()),
        (44, ("mso",)),
    ]


def test_the_command_needs_no_noise_and_no_sensor(tmp_path):
    path, page = tmp_path / "chain.yaml", tmp_path / "chain.html"
    path.write_text(yaml.safe_dump(CHAIN | {"description": "<b>five</b>"}))
    text = fdigen("analyze", path, "--structure", "--report", page)
    assert text.status == 0 and "measure {x1} or {x2} or {x3, x4}" in text.out
    assert page.read_text().count("<svg") == 2 and "<b>five" not in page.read_text()
    data = json.loads(fdigen("analyze", path, "--structure", "--json").out)
    assert list(data) == ["structure"] and "mso" not in data["structure"]
    assert data["structure"]["sensors"]["detection"] == [["x1"], ["x2"], ["x3", "x4"]]


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_has_a_structure(path):
    found = examined(path, 20)
    assert found.detectable and found.numerical.detectable and all(found.sensors.values())


@pytest.mark.parametrize("seed", range(10))
def test_rounding_parts_no_faults_that_structure_joins(seed):
    spec = example("three_tanks")
    values = np.random.default_rng(seed).choice([1, 1, 2, 0.3], len(spec["parameters"]))
    found = examined(spec | {"parameters": dict(zip(spec["parameters"], values, strict=True))})
    assert ("fV2", "fV3", "fT3") in found.numerical.classes
