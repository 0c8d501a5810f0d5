"""A random spec of any kind, under any method, is refused in words or gives a sound detector.

Set FDIGEN_SEEDS for a longer search than the usual one spec of each.
"""

import json
import os

import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from fdigen.model.simulation import Simulation
from fdigen.reference.verdicts import verdicts
from tests.c.native import native
from tests.emit.generated import check_verdicts
from tests.properties.random_specs import KINDS, METHODS, SAMPLES, random_spec

SEEDS = int(os.environ.get("FDIGEN_SEEDS", 1))
# As the manual's table has it.
UNSUITED = {
    ("regression", "whitening"),
    ("regression", "uio"),
    ("regression", "suio"),
    ("transfer", "set_membership"),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_is_refused_or_matches_the_reference(kind, method):
    built = 0
    # Refusals are cheap, so the search goes on until enough specs have been built.
    for seed in range(10 * SEEDS):
        if built < SEEDS:
            built += examine(random_spec(seed, kind, method), seed)
    assert built == (0 if (kind, method) in UNSUITED else SEEDS)


def examine(document, seed):
    """Returns whether the spec was built."""
    print(seed, json.dumps(document))
    try:
        design = derive(fdigen.load(document))
    except (fdigen.SpecError, fdigen.DesignError) as refusal:
        print(refusal)
        return False
    spec, module = design.spec, native(design)
    check_verdicts(design, module)
    rows = Simulation(spec, spec.scenarios["healthy"]).run(SAMPLES, seed)
    assert len(rows) == SAMPLES
    rows[40, -1] = rows[50, -len(spec.outputs) :] = np.nan

    result = module.Detector().run(rows, detail=True)
    assert not np.any(result.status & module.Status.NUMERICAL)
    late = result.status[0] & module.Status.WARMING_UP
    wide = late or not isinstance(document["model"].get("states"), dict)
    tested = result.status & module.Status.NOT_TESTED == 0
    if spec.detector.method not in ("uio", "suio"):
        assert np.mean(tested) > 0.5
    elif not wide:
        # A fixed gain can take longer than this run to forget a wide start, as a gap may force.
        assert tested[:40].all()
    # The simulated plant is not the linearized one, to which any promise of quiet applies.
    if "linearize" not in document["model"]:
        assert not result.alarm.any()
    expected = [verdict.statistic for verdict in verdicts(design, rows)]
    assert len(expected) > 10
    np.testing.assert_allclose(result.statistic[: len(expected)], expected, rtol=1e-5, atol=1e-6)

    rows[60:, -1] += 3.0
    whole, detector, stepped = module.Detector().run(rows), module.Detector(), []
    for row in rows:
        stepped.append(detector.step(*row).statistic)
        detector = module.Detector.restore(json.dumps(detector.save(), allow_nan=False))
    np.testing.assert_array_equal(stepped, whole.statistic)
    assert detector.events == whole.events
    return True
