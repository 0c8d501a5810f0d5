"""A plant's independent parts are filtered apart, with the verdicts of one filter for all."""

import numpy as np
import pytest

import fdigen
from fdigen.assembly.detector import assemble
from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from tests.c.native import native
from tests.emit.generated import check_verdicts, reference
from tests.kalman import bearings
from tests.kalman.textbook import Model, glr, with_gaps
from tests.support import interpreted


def two_parts(varying):
    """Their states are interleaved. The first part is large enough for Cholesky's method."""
    model = Model.random(4, states=7, outputs=3, faults=3, varying=varying)
    states, outputs = np.array([0, 1, 0, 0, 1, 0, 0]), np.array([1, 0, 1])
    enters = np.array([[1, 0, 1], [0, 1, 1]])
    model.F *= states[:, None] == states
    model.Q = np.diag(np.diag(model.Q))
    model.H *= outputs[:, None] == states
    model.R *= outputs[:, None] == outputs
    model.Psi *= enters[states]
    model.Phi *= enters[outputs]
    return model


@pytest.mark.parametrize(("varying", "joint"), [(True, False), (False, False), (False, True)])
def test_the_statistic_is_the_papers_for_the_whole_plant(varying, joint):
    model = two_parts(varying)
    spec = model.spec(isolation="minmax" if joint else None, window=8)
    design = derive(fdigen.load(spec))
    assert design.blind.blocks.faults.tolist() == [[True, False, True], [False, True, True]]
    assert design.tabulated != varying
    settled = 0 if varying else design.steady.settling + 20
    rows = model.simulate(4, settled + 40, onset=settled + 25, sizes=np.array([0, 0, 2.0]))
    rows[settled:] = with_gaps(rows[settled:], 4)
    result = interpreted(design).Detector(threshold=np.inf).run(rows)
    expected = glr(model, rows, window=8, joint=joint)[0]
    np.testing.assert_allclose(result.statistic, expected, rtol=1e-6, atol=1e-8)


def test_a_packed_factor_gives_each_states_variance():
    design = derive(fdigen.load(two_parts(varying=True).spec(search="recursive", window=8)))
    part = assemble(design, compiled=True).method.own.filters.main
    packing, random = design.blind.blocks.covariance, np.random.default_rng(0)
    lower = np.tril(random.normal(size=(7, 7)), -1) * packing.pattern + np.eye(7)
    part.covariance_l, part.covariance_d = packing.packed(lower), random.uniform(1, 2, 7)
    assert part.covariance_l.shape == (7, 5)
    expected = np.diag(lower * part.covariance_d @ lower.T)
    np.testing.assert_allclose([part.variance(state) for state in range(7)], expected)
    part.loosen()
    np.testing.assert_array_equal(packing.unpacked(part.covariance_l), np.eye(7))


def test_a_wide_prior_keeps_its_digits_in_a_packed_factor():
    model = two_parts(varying=True)
    spec, rows = model.spec(search="recursive", window=8), model.simulate(4, 20)
    for prior in spec["model"]["states"].values():
        prior["std"] = 1e7
    design = derive(fdigen.load(spec))
    result = interpreted(design).Detector().run(rows)
    np.testing.assert_allclose(result.statistic, reference(design, rows)["statistic"], rtol=1e-5)


@pytest.mark.parametrize("search", ["window", "recursive"])
def test_verdicts_are_those_of_the_reference_on_whole_matrices(search):
    spec = bearings.spec(3, search=search, window=20, confirm=2, slow={"stride": 4})
    design = derive(fdigen.load(spec))
    module = native(design)
    assert len(design.blind.blocks.faults) == 3
    check_verdicts(design, module)
    for scenario, fault in (("rub", "rub2"), ("tacho", "tacho")):
        assert module.Detector().run(fdigen.simulate(spec, scenario)).events[0].fault == fault


def test_an_unknown_or_a_noise_that_they_share_links_the_parts():
    def count(spec):
        return len(derive(fdigen.load(spec)).blind.blocks.faults)

    spec = bearings.spec(3, linear=True)
    spec["model"]["equations"]["housing$i"] += " + 0.01*air*min($i - 1, 1)"
    assert count(spec | {"parameters": {"air": 1}}) == 3
    assert count(spec | {"unknowns": {"air": {"initial": 0, "std": 1}}}) == 2
    assert count(spec | {"disturbances": {"air": {"bound": 1}}}) == 2


def test_arithmetic_and_memory_grow_in_proportion():
    def costs(count):
        design = derive(fdigen.load(bearings.spec(count, search="recursive")))
        assert not design.blind.blocks.looped
        return np.array([emit_module(design).count(" * "), interpreted(design)._SIZE])

    # What a further part costs does not depend on how many there are.
    five, eight, eleven = map(costs, (5, 8, 11))
    np.testing.assert_allclose(eleven - eight, eight - five, rtol=0.05)


def test_a_large_plant_in_parts_saves_no_more_than_the_releases_did():
    """They had no tables at this size, and their states lack the members that tables need."""
    design = derive(fdigen.load(bearings.spec(8, linear=True, window=200, threshold=40)))
    assert design.blind.blocks.split and not design.tabulated
