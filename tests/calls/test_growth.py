"""Ten times the points, the axes, the sets or the dimension cost about ten times as much.

The compiler's own account stands in for a clock. It counts a loop's body once, so of the CPU's
program, which takes pairs in blocks, it shows little but the memory. A TPU's has no such loop.
"""

import jax
import numpy as np
import pytest
from platforms import exported_for
from workloads.catalogue import EVERYTHING, TREES, TreeEntry

from jaxcone import vmf

ENTRIES = {name: x for name, x in (EVERYTHING | TREES).items() if x.has_vectors and x.dim == 5}
SIZES = {"points": 300, "axes": 300, "dim": 40}


def cost(entry, platform, points, axes, dim):
    """Operations, bytes moved and scratch. The first argument has the points, the rest the axes."""
    entry = entry.at(dim)
    first, *_ = arguments = entry.arguments()
    if entry.name == "fit":
        shapes = {"x": (points, dim), "weights": (axes, points)}
    else:
        batches = [(points,)] * 2 if isinstance(entry, TreeEntry) else [(points, 1), (axes,)]
        shapes = {name: batches[name != first] + x.shape[1:] for name, x in arguments.items()}
    specs = {name: jax.ShapeDtypeStruct(shape, np.float32) for name, shape in shapes.items()}
    with jax.default_device("cpu"):
        program = jax.jit(exported_for(platform, entry, specs).call).lower(specs).compile()
    account, memory = program.cost_analysis(), program.memory_analysis()
    held = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    return np.array([account.get("flops", 1), account["bytes accessed"], held])


def assert_linear(entry, grown):
    for platform in ("tpu", "cpu"):
        small, large = (cost(entry, platform, **SIZES | {grown: k * SIZES[grown]}) for k in (1, 10))
        assert (large / small).max() <= 13, (platform, large / small)


@pytest.mark.slow(keep=r"\[(vmf.fit-axes|angle_between-points)", most=3)
@pytest.mark.parametrize("grown", SIZES)
@pytest.mark.parametrize("name", ENTRIES)
def test_cost_grows_no_faster_than_size(name, grown):
    assert_linear(ENTRIES[name], grown)


def test_a_cost_that_grows_as_a_square_is_noticed():
    def fit(x, weights):
        return (weights @ weights.T) @ (weights @ x)

    with pytest.raises(AssertionError):
        assert_linear(type(ENTRIES["vmf.fit"])(fit, "x weights"), "axes")


@pytest.mark.slow(keep="angle_cdf")
@pytest.mark.parametrize("function", [vmf.angle_cdf, vmf.angle_quantile])
@pytest.mark.parametrize("kappas", [(), (10**6,)], ids=["shared", "own"])
def test_a_quadrature_keeps_few_numbers_for_each_row(function, kappas):
    specs = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((10**6,), kappas)]
    with jax.default_device("cpu"):
        program = jax.jit(lambda x, kappa: function(x, 10, kappa)).lower(*specs).compile()
    memory = program.memory_analysis()
    assert memory.temp_size_in_bytes <= 50 * memory.output_size_in_bytes
