"""Every public function, with its gradient, in stacks of JAX's transformations.

A stack maps some of a function's arguments over four steps, which share the others.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import P
from jax.sharding import AxisType
from platforms import assert_fit_for_accelerators, four_devices, gpu_order_of_gaussians, run_as
from workloads.catalogue import DIM, EVERYTHING, LAYOUT_DIMS, ROWS, TREES, TreeEntry

UNOPTIMISED = EVERY_BRANCH = True
KEYS = jax.random.split(jax.random.key(3), ROWS)
ENTRIES = {name: entry for name, entry in (EVERYTHING | TREES).items() if entry.dim == DIM}
SHORTEST, SHORT, LONG = LAYOUT_DIMS
# These choose the mapped arguments. A sampler's first is its key.
FIRST, FIRST_TWO, OTHERS, ALL = slice(1), slice(2), slice(1, None), slice(None)


def value_of(entry, own, shared):
    arguments = own | shared
    key = arguments.pop("key", None)
    return entry(arguments, key).astype("float32")


def with_gradients(function, own, shared, alone=False):
    """The value, and the gradient in each float argument: all together, or each `alone`."""
    floats = {name: x for name, x in (own | shared).items() if name != "key"}

    def total(moved):
        value = function(*({n: moved.get(n, x) for n, x in part.items()} for part in (own, shared)))
        return jnp.sin(jnp.where(jnp.isfinite(value), value, 0)).sum(), value

    gradients = {}
    for moving in [{name: x} for name, x in floats.items()] if alone else [floats]:
        found, value = jax.grad(total, has_aux=True)(moving)
        gradients |= found
    return value, gradients


def one_step(entry):
    return functools.partial(with_gradients, functools.partial(value_of, entry))


def vmap_of_grad(entry):
    return jax.vmap(one_step(entry), (0, None))


def grad_of_vmap(entry, alone=False):
    mapped = jax.vmap(functools.partial(value_of, entry), (0, None))
    return functools.partial(with_gradients, mapped, alone=alone)


def scan_of_vmap_of_grad(entry):
    def scanned(*arguments):
        steps = jax.lax.scan(lambda *_: (None, vmap_of_grad(entry)(*arguments)), None, length=2)[1]
        return jax.tree.map(lambda x: x[1], steps)

    return scanned


def _over_shards(entry, function):
    # JAX 0.10 cannot lower its own `betainc` with that check, as the manual says.
    checked = entry.name != "betainc_bisection" or jax.__version_info__ >= (0, 11)
    return jax.shard_map(function, in_specs=(P("d"), P()), out_specs=P("d"), check_vma=checked)


def shard_map_of_grad(entry):
    return _over_shards(entry, vmap_of_grad(entry))


def grad_of_shard_map(entry):
    mapped = jax.vmap(functools.partial(value_of, entry), (0, None))
    return functools.partial(with_gradients, _over_shards(entry, mapped))


def one_step_in_local_x64(entry):
    def cast(dtype, arrays):
        return jax.tree.map(lambda x: x if x.dtype == KEYS.dtype else x.astype(dtype), arrays)

    @jax.jit
    def double(*arguments):
        with jax.enable_x64(True):
            return cast("float32", one_step(entry)(*cast("float64", arguments)))

    return double


def vmap_of_local_x64(entry):
    return jax.vmap(one_step_in_local_x64(entry), (0, None))


class Stack(NamedTuple):
    transform: Callable
    mapped: slice
    dim: int
    # What is shared then keeps three rows, and so forms all pairs with what is mapped.
    is_pairwise: bool = False
    # The mapped arguments are sharded, unless there is "no mesh". The others are "on" or "off" it.
    mesh: str = "no mesh"
    platform: str | None = None  # This platform's program is run on the CPU.


STACKS = {
    "vmap of grad": Stack(vmap_of_grad, FIRST_TWO, SHORT),
    "grad of vmap": Stack(functools.partial(grad_of_vmap, alone=True), FIRST, LONG, True),
    "data parallel": Stack(scan_of_vmap_of_grad, FIRST, LONG, True, "on"),
    "per example": Stack(vmap_of_grad, FIRST, SHORT, False, "off"),
    "shared off the mesh": Stack(grad_of_vmap, OTHERS, SHORTEST, True, "off"),
    "shard_map of grad": Stack(shard_map_of_grad, ALL, SHORTEST, False, "on"),
    "grad of shard_map": Stack(grad_of_shard_map, FIRST_TWO, SHORT, True, "on"),
    "local x64": Stack(vmap_of_local_x64, OTHERS, LONG, True, "on"),
}
ELSEWHERE = {
    f"as {platform}, dim {dim}": Stack(vmap_of_grad, ALL, dim, platform=platform)
    for platform in ("cuda", "tpu")
    for dim in LAYOUT_DIMS
}


def prepare(name, stack):
    """The entry, the arguments with a row for each step, and those that the steps share."""
    if stack.transform is vmap_of_local_x64 and "bisection" in name:
        pytest.skip("JAX cannot lower its own `betainc` outside the x64 that it was traced in.")
    entry = ENTRIES[name].at(stack.dim)
    arguments = ({"key": KEYS} if entry.random else {}) | entry.arguments()
    if "inner_angle" in arguments:  # It must be below the angle of every row.
        arguments["inner_angle"] /= 10
    own = {x: arguments.pop(x) for x in list(arguments)[stack.mapped] or list(arguments)}
    rows = slice(3) if stack.is_pairwise and not isinstance(entry, TreeEntry) else 2
    return entry, own, {name: x[2 if name == "key" else rows] for name, x in arguments.items()}


@contextlib.contextmanager
def placed(stack, own, shared):
    if stack.mesh == "no mesh":
        yield own, shared
        return
    with jax.set_mesh(four_devices(AxisType.Explicit)):
        on_mesh = {n: x for n, x in shared.items() if stack.mesh == "on" or n == "key"}
        yield jax.device_put(own, P("d")), shared | jax.device_put(on_mesh, P())


@pytest.mark.slow(
    but=r"\[(angle_between-local x64|sample_rim-per example|angle_quantile-shard_map of grad)",
    keep=r"\[(vmf.log_mgf-grad of vmap|(sample_cone|vmf.fit)-data parallel)",
    most=32,
    by_version=True,
)
@pytest.mark.parametrize("stack", STACKS.values(), ids=list(STACKS))
@pytest.mark.parametrize("name", ENTRIES)
def test_every_stack_exports_for_every_platform(name, stack):
    entry, own, shared = prepare(name, stack)
    # JAX lowers its own `betainc` through float64 for a CPU.
    platforms = ["cuda", "tpu", *["cpu"] * ("bisection" not in name)]
    with placed(stack, own, shared) as arguments:
        program = jax.jit(stack.transform(entry))
        value, gradients = program.eval_shape(*arguments)
        exported = jax.export.export(program, platforms=platforms)(*arguments)
    assert stack.mesh == "no mesh" or value.sharding.spec[0] == "d"
    assert value.shape[0] == ROWS
    for name, gradient in gradients.items():
        assert gradient.shape in ((shape := (own | shared)[name].shape), (ROWS, *shape))
    if stack.transform is vmap_of_local_x64:
        assert "f64>" in exported.mlir_module()
    else:
        assert_fit_for_accelerators(exported)


def step_by_step(entry, stack, own, shared):
    # A key gives other bits in float64, and a GPU takes its Gaussians in another order.
    is_wide = entry.random and stack.transform is vmap_of_local_x64
    interleaves = entry.random and stack.platform == "cuda" and stack.dim > 3
    step = jax.jit((one_step_in_local_x64 if is_wide else one_step)(entry))
    with gpu_order_of_gaussians() if interleaves else contextlib.nullcontext():
        steps = [step({name: x[i] for name, x in own.items()}, shared) for i in range(ROWS)]
    return jax.tree.map(lambda *x: np.stack(x), *steps)


def assert_alike(found, expected):
    (value, gradients), (expected_value, by_step) = jax.device_get(found), expected
    np.testing.assert_allclose(value, expected_value, 2e-5, 2e-5)
    for name, gradient in gradients.items():
        # A gradient that is taken outside `vmap` is the sum of the steps' in what they share.
        own = by_step[name] if gradient.ndim == by_step[name].ndim else by_step[name].sum(0)
        np.testing.assert_allclose(gradient, own, 2e-3, 2e-4 * (1 + abs(own).max()), err_msg=name)


@pytest.mark.slow(
    but=r"\[angle_between-as tpu, dim 32",
    keep=r"\[(angle_between-data parallel|sample_cone-(per example|shard_map of grad))",
    most=11,
    by_version=True,
)
@pytest.mark.parametrize("stack", (STACKS | ELSEWHERE).values(), ids=list(STACKS | ELSEWHERE))
@pytest.mark.parametrize("name", ENTRIES)
def test_every_stack_gives_the_values_and_gradients_of_single_steps(name, stack):
    if stack.platform == "cuda" and name.endswith(("ks_statistic", "from_uniform")):
        pytest.skip("XLA's CPU compiler aborts on the form that `jnp.cumsum` has for a GPU.")
    entry, own, shared = prepare(name, stack)
    with jax.default_device("cpu"):
        expected = step_by_step(entry, stack, own, shared)
        with placed(stack, own, shared) as arguments:
            program = stack.transform(entry)
            run = functools.partial(run_as, stack.platform, program)
            assert_alike((run if stack.platform else jax.jit(program))(*arguments), expected)


@pytest.mark.any_jax
def test_a_wrong_value_or_gradient_would_be_noticed():
    right = np.ones(ROWS), {"x": np.ones((ROWS, 3))}
    assert_alike((right[0], {"x": np.full(3, ROWS)}), right)
    for wrong in (1.01, np.nan):
        for found in ((wrong * right[0], right[1]), (right[0], {"x": wrong * right[1]["x"]})):
            with pytest.raises(AssertionError):
                assert_alike(found, right)
