import gc
import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rankstats._compiled import choice

# Each of pytest's workers has a core. BLAS's own threads would only fight them for it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With these, glibc keeps the memory of large arrays, and need not have it zeroed again each time.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**29))

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection():
    gc.disable()


def pytest_collection_finish():
    """The modules and tests loaded so far live to the end, so the collector need not visit them."""
    gc.freeze()
    gc.enable()


@pytest.fixture(scope="session")
def examples():
    return json.loads((Path(__file__).parent / "data" / "examples.json").read_text())


@pytest.fixture(autouse=True)
def _forced_kernels():
    """Tests that call a solver directly follow RANKSTATS_KERNELS too."""
    with choice.kernels(compiled=choice.wants_twins(0)):
        yield


@pytest.fixture(params=["numpy", "numba"])
def each_kernels(request, monkeypatch, _forced_kernels):
    if os.environ.get("RANKSTATS_KERNELS", "auto") not in ("auto", request.param):
        pytest.skip("RANKSTATS_KERNELS chooses the others.")
    if request.param == "numba":
        pytest.importorskip("numba")
    monkeypatch.setenv("RANKSTATS_KERNELS", request.param)
    with choice.kernels(compiled=choice.wants_twins(0)):
        yield request.param
