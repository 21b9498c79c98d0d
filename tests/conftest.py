import contextlib
import functools
import gc
import importlib.util
import os

import jax
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from platforms import branches_of, precision
from selection import COLLECTED, is_quick, sample_slow

import jaxcone

# So that the workers can share a GPU. Importing JAX has set TPU_SKIP_MDS_QUERY unless there is a
# TPU, which needs that query: elsewhere libtpu must not ask the network.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

# NumPy would let a NaN pass if the expected value were NaN too, as when both come from jaxcone.
np.testing.assert_allclose = functools.partial(np.testing.assert_allclose, equal_nan=False)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--slow", action="store_true", help="add a sample of the slow cases, as CI does"
    )
    parser.addoption("--exhaustive", action="store_true", help="run every case")
    parser.addoption(
        "--layouts", choices=["cpu", "gpu", "tpu"], help="run this platform's code on any device"
    )
    parser.addoption(
        "--backend",
        choices=["cpu", "gpu", "tpu"],
        help="fail on any other, and compile each program whole, as users get it",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    config.stash[COLLECTED] = list(items)
    if not config.getoption("--exhaustive"):
        chosen = set(filter(is_quick, items))
        if config.getoption("--slow"):
            chosen = sample_slow(items, jaxcone.__version__)
        config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
        items[:] = [item for item in items if item in chosen]


def pytest_collection_finish():
    """Tracing makes millions of objects, so collect garbage seldom, and skip what imports made."""
    gc.freeze()
    gc.set_threshold(100_000)  # Python's default is at most 2,000 new objects between collections.


@pytest.hookimpl(wrapper=True)
def pytest_xdist_auto_num_workers(config):
    """A TPU serves one process at a time, and elsewhere each worker takes gigabytes."""
    cores = yield
    return 0 if importlib.util.find_spec("libtpu") else min(cores, 8)


@pytest.fixture(autouse=True, scope="session")
def _on_the_backend_asked_for(request):
    """A worker that cannot start its accelerator may fall back to the CPU."""
    assert request.config.getoption("--backend") in (None, jax.default_backend())


@pytest.fixture(params=[np.float32, np.float64], ids=["float32", "float64"])
def dtype(request):
    with precision(request.param):
        yield request.param


@pytest.fixture
def x64():
    with precision(np.float64):
        yield


@pytest.fixture
def default_promotion():
    """For code that calls other libraries, which rely on JAX's defaults."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


@pytest.fixture(autouse=True, scope="module")
def _compile_sparingly(request):
    """A module runs the programs that users get, unless it is `UNOPTIMISED`.

    That says that no rounding error is at stake, and spares it most of its tracing and compiling.
    Such a module may still ask for `EVERY_BRANCH`, which traces the other platforms' layouts too.
    `--backend` overrides both.
    """
    options, module = request.config.option, vars(request.module)
    unoptimised = module.get("UNOPTIMISED", False) and not options.backend
    jax.config.update("jax_disable_most_optimizations", unoptimised)
    is_one_branch = (unoptimised or options.layouts) and not module.get("EVERY_BRANCH")
    platform = options.layouts or jax.default_backend()
    with branches_of(platform) if is_one_branch else contextlib.nullcontext():
        yield
    # Each executable holds memory maps, of which a process may have only so many.
    jax.clear_caches()
    gc.collect()  # Collections are rare, so an executable in a reference cycle would linger.
