import gc
import os
import shutil
import tempfile

import pytest

from fdigen.host import importing

# Tests must neither read nor fill the user's own cache of compiled modules.
if "FDIGEN_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="fdigen-tests-", ignore_cleanup_errors=True)
    os.environ["FDIGEN_CACHE_DIR"] = _cache.name
# The tests run in parallel, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Compilers and SymPy make millions of objects that last, which Python would search over and over.
gc.set_threshold(100_000)

# These start first, so that both workers end together. The first fills Numba's cache for
# `generated/`, which comes last.
LONGEST_FILES = (
    "tests/c/test_agreement.py",
    "tests/properties/test_random_specs.py",
    "tests/emit/test_build.py",
    "tests/test_docs.py",
    "tests/evaluation/test_evaluate.py",
    "tests/c/test_cortex.py",
)

# gcc's flags, or None for Numba.
_flags = None


def _import_text(name, text, with_numba=importing.import_text):
    if _flags is None:
        return with_numba(name, text)
    from tests.c.native import native_text

    return native_text(text, _flags)


# Before any module of fdigen has taken the function.
importing.import_text = _import_text


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """gcc compiles the same kernels ten times sooner, so Numba runs where it is the point.

    That is in `generated/`, in other processes, and under the mark `numba`.
    """
    from tests.c.native import VECTORIZED

    global _flags
    wanted = item.get_closest_marker("numba") or os.environ.get("FDIGEN_TEST_NUMBA")
    in_c = VECTORIZED if item.get_closest_marker("vectorized") else "-O1"
    _flags = None if wanted or shutil.which("gcc") is None else in_c


@pytest.fixture(scope="module", autouse=True)
def frozen_heap():
    """What outlives a file of tests is mostly caches, which no later collection need search."""
    gc.collect()
    gc.freeze()


def pytest_configure(config):
    # Otherwise xdist hands out the files by their number of tests.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    def rank(item):
        file = item.nodeid.partition("::")[0]
        return LONGEST_FILES.index(file) if file in LONGEST_FILES else len(LONGEST_FILES)

    items.sort(key=rank)
