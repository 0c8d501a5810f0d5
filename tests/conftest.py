import os
import tempfile

# Tests must neither read nor fill the user's own cache of compiled modules.
if "FDIGEN_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="fdigen-tests-", ignore_cleanup_errors=True)
    os.environ["FDIGEN_CACHE_DIR"] = _cache.name
# The tests run in parallel, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
