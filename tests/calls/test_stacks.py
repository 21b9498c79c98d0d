"""`vmap` and `grad` in both orders over every argument, traced and lowered but not compiled."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import P
from jax.sharding import AxisType
from platforms import four_devices
from workloads.catalogue import DIM, EVERYTHING, ROWS, TREES, TreeEntry

EVERY_BRANCH = True
KEYS = jax.random.split(jax.random.key(4), ROWS)
ENTRIES = {name: entry for name, entry in (EVERYTHING | TREES).items() if entry.dim == DIM}
CASES = [
    (name, mapped)
    for name, entry in ENTRIES.items()
    for mapped in entry.names.split() + ["key"] * entry.random
]


def arguments_of(entry, mapped, is_pairwise):
    """One argument with a row for each step of `vmap`, and the others, which the steps share."""
    arguments = entry.arguments() | {"key": KEYS}
    own, key = {mapped: arguments.pop(mapped)}, arguments.pop("key", KEYS)
    rows = slice(3) if is_pairwise and not isinstance(entry, TreeEntry) else 0
    return own, {name: x[rows] for name, x in arguments.items()} | {"key": key[0]}


def lower_each_gradient(entry, own, shared, order, alone):
    """Lower the gradient in each float argument `alone`, or else in all of them together."""
    names = entry.names.split()

    def total(own, shared):
        arguments = shared | own
        key = arguments.pop("key")
        return entry(arguments, key).astype("float32").sum()

    def gradient(of, moving):
        def find(own, shared):
            def moved(values):
                return of(
                    *({n: values.get(n, x) for n, x in part.items()} for part in (own, shared))
                )

            return jax.grad(moved)({name: (shared | own)[name] for name in moving})

        return find

    def stack(moving):
        if order == "vmap of grad":
            return jax.vmap(gradient(total, moving), (0, None))
        return gradient(lambda *x: jax.vmap(total, (0, None))(*x).sum(), moving)

    for moving in [[name] for name in names] if alone else [names]:
        results = jax.jit(stack(moving)).lower(own, shared).out_info
        for name in moving:
            is_stacked = order == "vmap of grad" and name not in own
            assert results[name].shape == (ROWS,) * is_stacked + jnp.shape((shared | own)[name])


@pytest.mark.slow(
    but=r"\[sample_rim-key-vmap of grad-rows-off the mesh-together",
    keep=r"\[vmf.log_mgf-z-grad of vmap-pairwise-no mesh-alone",
    most=8,
)
@pytest.mark.parametrize("moving", ["together", "alone"])
@pytest.mark.parametrize("place", ["no mesh", "on the mesh", "off the mesh"])
@pytest.mark.parametrize("shape", ["rows", "pairwise"])
@pytest.mark.parametrize("order", ["vmap of grad", "grad of vmap"])
@pytest.mark.parametrize(("name", "mapped"), CASES)
def test_every_stack_lowers(name, mapped, order, shape, place, moving):
    entry = ENTRIES[name]
    own, shared = arguments_of(entry, mapped, shape == "pairwise")
    mesh = four_devices(AxisType.Explicit)
    with contextlib.nullcontext() if place == "no mesh" else jax.set_mesh(mesh):
        if place != "no mesh":
            own = jax.device_put(own, P("d"))
        if place == "on the mesh":
            shared = jax.device_put(shared, P())
        lower_each_gradient(entry, own, shared, order, moving == "alone")


@pytest.mark.slow(keep=".")
def test_per_example_gradients_in_a_numpy_axis_are_those_without_a_mesh():
    entry, axis = ENTRIES["sample_rim"], np.linspace(1, 2, DIM, dtype="f")
    first = jax.grad(lambda key, axis: entry({"axis": axis, "angle": 0.5}, key)[0], 1)
    expected = jax.jit(jax.vmap(first, (0, None)))(KEYS, axis)
    with jax.set_mesh(four_devices(AxisType.Explicit)):
        found = jax.jit(jax.vmap(first, (0, None)))(jax.device_put(KEYS, P("d")), axis)
    assert found.sharding.spec[0] == "d"
    np.testing.assert_allclose(found, expected, atol=1e-6)
