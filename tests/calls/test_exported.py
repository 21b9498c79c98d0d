"""The programs that a GPU and a TPU would get, run on the CPU against the CPU's own.

The CPU then sums in other orders than those that the programs were tuned for.
"""

import contextlib
import itertools

import jax
import numpy as np
import pytest
from platforms import assert_fit_for_accelerators, gpu_order_of_gaussians
from references import reference
from workloads.catalogue import DIM, EVERYTHING, LAYOUT_DIMS, TREES

import jaxcone

EVERY_BRANCH = True
pytestmark = pytest.mark.timeout(120)
ENTRIES = {name: entry for name, entry in (EVERYTHING | TREES).items() if entry.dim == DIM}


@pytest.fixture(autouse=True)
def _on_cpu():
    with jax.default_device("cpu"):
        yield


def run_as(platform, function, *arguments):
    unchecked = [jax.export.DisabledSafetyCheck.platform()]
    exporter = jax.export.export(jax.jit(function), platforms=[platform], disabled_checks=unchecked)
    exported = exporter(*arguments)
    assert_fit_for_accelerators(exported)
    return jax.device_get(exported.call(*arguments))


@pytest.mark.slow(but=r"\[angle_between-tpu-32", most=18)
@pytest.mark.parametrize(("platform", "dim"), list(itertools.product(["cuda", "tpu"], LAYOUT_DIMS)))
@pytest.mark.parametrize("name", ENTRIES)
def test_every_function_gives_the_cpus_values(name, platform, dim):
    if name in ("ks_statistic", "cone_from_uniform", "vmf.from_uniform"):
        platform = "tpu"  # XLA's CPU compiler aborts on the form that `jnp.cumsum` has for a GPU.
    entry = ENTRIES[name].at(dim)
    arguments = entry.arguments()
    interleaves = entry.random and platform == "cuda" and dim > 3
    with gpu_order_of_gaussians() if interleaves else contextlib.nullcontext():
        expected = entry(arguments)
    np.testing.assert_allclose(run_as(platform, entry, arguments), expected, 2e-5, 2e-5)


@pytest.mark.slow(but="cuda", most=2)
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_pairwise_angles_of_long_rows_end_and_are_right(platform):
    x = np.random.default_rng(0).random((9, 30_000)).astype("f")
    found = run_as(platform, lambda x: jaxcone.angle_between(x[:, None], x[:8]), x)
    assert abs(found - reference.split(x[:, None], x[:8])[0]).max() <= 4 * np.finfo("f").eps
    assert not found.diagonal().any()


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_tight_sets_are_fitted_alike(platform):
    rng = np.random.default_rng(0)
    x = np.float32(1 + rng.normal(size=(5000, 40)) * np.repeat([0, 1e-4], 2500)[:, None])
    weights = np.float32([np.arange(5000) < 2500, np.arange(5000) % 3 == 0])
    (axes, kappas), expected = (
        run_as(platform, jaxcone.vmf.fit, x, weights),
        jaxcone.vmf.fit(x, weights),
    )
    np.testing.assert_allclose(axes, expected[0], atol=1e-7)
    np.testing.assert_allclose(kappas, [np.inf, expected[1][1]], 1e-4)
