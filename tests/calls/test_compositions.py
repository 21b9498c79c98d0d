"""Transformations inside one another. In a stack of them, every pair of its layers meets."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import P
from jax.sharding import AxisType
from platforms import four_devices
from workloads.catalogue import DIM, EVERYTHING, LAYOUT_DIMS, ROWS, TREES, TreeEntry

UNOPTIMISED = EVERY_BRANCH = True
KEYS = jax.random.split(jax.random.key(3), ROWS)
ENTRIES = {name: entry for name, entry in (EVERYTHING | TREES).items() if entry.dim == DIM}


def mapped_and_shared(entry, mapped):
    """The arguments with one row for each step of `vmap`, and those that the steps share.

    What is shared keeps three rows, and so forms all pairs with what is mapped.
    """
    first, *others = arguments = entry.arguments()
    names = [first] if mapped == "first" or not others else others
    rows = 0 if isinstance(entry, TreeEntry) else slice(3)
    own = {name: arguments.pop(name) for name in names}
    if "inner_angle" in own:  # It must be below every shared angle.
        own["inner_angle"] = own["inner_angle"] / 10
    return own, {name: x[rows] for name, x in arguments.items()}


def value_and_gradient(function):
    def total(own, shared, key):
        value = function(own | shared, key).astype("float32")
        return jnp.sin(jnp.where(jnp.isfinite(value), value, 0)).sum(), value

    return jax.grad(total, (0, 1), has_aux=True)


def data_parallel(entry):
    """A scan, of `vmap` with shared arguments, of a gradient."""
    step = jax.vmap(value_and_gradient(entry), (0, None, 0))
    return lambda *x: jax.lax.scan(lambda *_: (None, step(*x)), None, length=2)[1]


def in_local_x64(entry):
    """`vmap` with shared arguments, of a jitted function that turns x64 on for itself."""

    @jax.jit
    def double(own, shared, key):
        with jax.enable_x64(True):
            wide = jax.tree.map(lambda x: x.astype("float64"), (own, shared))
            results = value_and_gradient(entry)(*wide, key)
            return jax.tree.map(lambda x: x.astype("float32"), results)

    return jax.vmap(double, (0, None, 0))


def by_shard_map(entry):
    """`shard_map` with shared arguments, of `vmap`, of a gradient."""
    step = jax.vmap(value_and_gradient(entry), (0, None, 0))
    return jax.shard_map(step, in_specs=(P("d"), P(), P("d")), out_specs=P("d"))


def shard(own, shared):
    return jax.device_put(own, P("d")), jax.device_put(shared, P()), jax.device_put(KEYS, P("d"))


def assert_close(found, expected):
    def compare(a, b):
        assert not np.isnan(b).any()
        np.testing.assert_allclose(
            a, b, 2e-3, 2e-4 * (1 + abs(np.nan_to_num(b, True, 0, 0, 0)).max())
        )

    jax.tree.map(compare, jax.device_get(found), jax.device_get(expected))


def row_by_row(entry, own, shared):
    probe = jax.jit(value_and_gradient(entry))
    rows = [probe({name: x[i] for name, x in own.items()}, shared, KEYS[i]) for i in range(ROWS)]
    return jax.tree.map(lambda *x: np.stack(x), *rows)


STACKS = {
    "data parallel": (data_parallel, "first"),
    "local x64": (in_local_x64, "others"),
    "shard_map": (by_shard_map, "first"),
}


@pytest.mark.slow(
    but=r"\[(angle_between-local x64-32|sample_cone-data parallel-8)",
    keep=r"\[(sample_cone-data|(angle_between|vmf.fit)-(data parallel|shard_map)-32)",
    most=14,
)
@pytest.mark.parametrize(("stack", "dim"), list(itertools.product(STACKS, LAYOUT_DIMS)))
@pytest.mark.parametrize("name", ENTRIES)
def test_each_stack_exports_from_an_explicit_mesh(name, stack, dim):
    if stack == "local x64" and "bisection" in name:
        pytest.skip("JAX cannot lower its own `betainc` outside the x64 that it was traced in.")
    if stack == "shard_map" and name == "betainc_bisection" and jax.__version_info__ < (0, 11):
        pytest.skip("This JAX cannot lower its own `betainc` inside `shard_map`.")
    entry, (transform, mapped) = ENTRIES[name].at(dim), STACKS[stack]
    with jax.set_mesh(four_devices(AxisType.Explicit)):
        placed = shard(*mapped_and_shared(entry, mapped))
        program = jax.jit(transform(entry))
        results, exported = program.eval_shape(*placed), jax.export.export(program)(*placed)
    assert all("d" in x.sharding.spec for x in jax.tree.leaves(results))
    if "bisection" not in name:  # For a CPU, JAX lowers its own `betainc` through float64.
        assert ("f64>" in exported.mlir_module()) == (stack == "local x64")


@pytest.mark.slow(keep="angle_between|sample_cone")
@pytest.mark.parametrize(
    ("name", "dim", "mapped"),
    [
        ("angle_between", 32, "others"),
        ("vmf.log_prob, sphere", 32, "first"),
        ("vmf.fit", 32, "others"),
        ("project", 3, "first"),
        ("sample_cone", 8, "first"),
        ("sample_rim", 3, "others"),
        ("vmf.sample, sphere", 32, "others"),
        ("tree.sample_rim", 8, "first"),
    ],
)
def test_both_stacks_give_the_values_and_gradients_of_single_rows(name, dim, mapped):
    entry = ENTRIES[name].at(dim)
    own, shared = mapped_and_shared(entry, mapped)
    expected = row_by_row(entry, own, shared)
    with jax.set_mesh(four_devices(AxisType.Explicit)):
        steps = jax.jit(data_parallel(entry))(*shard(own, shared))
    assert_close(jax.tree.map(lambda x: np.asarray(x)[1], steps), expected)
    if not entry.random:  # A key gives other bits in float64.
        assert_close(in_local_x64(entry)(own, shared, KEYS), expected)
