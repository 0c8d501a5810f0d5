"""The self-tests pass on an emulated microcontroller, within a small one's memory."""

import pytest

from fdigen import load
from fdigen.design.derive import derive
from tests.c.cortex import EXAMPLES, IN_SINGLE, on_cortex
from tests.c.program import write_c


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_self_test_passes_on_a_cortex_m(name, tmp_path):
    files = write_c(derive(load(EXAMPLES[name]())), tmp_path, self_test=True)
    # An M4 computes doubles in software, and takes long to emulate.
    needs = on_cortex(files, "cortex-m4" if name == "vehicle" else "cortex-m7")
    assert 0 < needs["flash"] < 256 * 1024
    assert 0 < needs["stack"] < 8 * 1024
    assert 0 < needs["ram"] < 128 * 1024
    assert needs["doubles"] or name != "vehicle"


def test_single_precision_fits_an_m4_and_links_no_double_arithmetic(tmp_path):
    design = derive(load(IN_SINGLE["motor_drive, recursive"]()))
    needs = on_cortex(write_c(design, tmp_path, True, "single"), "cortex-m4")
    assert not needs["doubles"]
    assert 0 < needs["ram"] < 12_000
