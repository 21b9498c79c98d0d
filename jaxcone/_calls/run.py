"""The second half of a public function: choose the layout, run the kernel, mask the result.

A *kernel* is the function's mathematics, and takes the call's arguments by name. Before them come a
`Space` if it reads or returns vectors, and a `Stream` if it is random. A kernel of numbers takes
`dim` by name, if the function has one. Its arguments are valid, of the working dtype and of one
batch rank, and directions arrive as `Direction`. Rows that were invalid become NaN afterwards.
"""

import functools
import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._angle.fits import Dim
from jaxcone._calls import options, padding, sharding
from jaxcone._calls.arrays import is_on_device, is_on_host, is_traced
from jaxcone._calls.check import BANDS, Bounds, Call, fetch_and_check
from jaxcone._calls.kinds import DIRECTION
from jaxcone._layouts.choice import KernelType, run_tuned, type_of_draw, type_of_geometry
from jaxcone._layouts.leaves import Leaves
from jaxcone._layouts.recipe import AnyLayout
from jaxcone._layouts.rows import Rows
from jaxcone._layouts.tuning import Operands
from jaxcone._math.derivatives import clip_rounding, differentiated_in
from jaxcone._math.random import open_stream
from jaxcone._types import PyTree, Result
from jaxcone._vectors.space import Judged, mask_invalid

# These hold a cosine or a unit vector's coordinate, a probability, and its logarithm.
UNIT, PROBABILITY, LOG_PROBABILITY = (-1.0, 1.0), (0.0, 1.0), (-math.inf, 0.0)


def run(
    kernel: Callable[..., Result | Judged],
    call: Call,
    *,
    returns_vectors: bool = False,
    returns_angles: bool = False,
    bounds: Bounds | None = None,
    out_dtypes: tuple[np.dtype, ...] | None = None,
    **static: Hashable,
) -> Result:
    """Run a kernel, at a rounder batch size if that saves a compilation.

    Args:
        kernel: takes each argument and each of `static` by name.
        call: what `check` returned.
        returns_vectors: whether the result has a vector for each row, and not a number.
        returns_angles: whether its numbers are angles. Only those and vectors come back in half
            precision, which would bury the differences between log densities, and overflow a κ.
        bounds: the range of the result's numbers, which rounding must not take them out of.
        out_dtypes: a dtype for each leaf of the result, if they are not all alike.
        **static: more inputs for the kernel, each of which is compiled in.
    """
    may_be_half = returns_vectors or returns_angles
    call.kernel, call.static = kernel, tuple(static.items())
    call.returns_vectors, call.bounds = returns_vectors, bounds
    call.out_dtypes = out_dtypes or (call.dtype if may_be_half else call.working_dtype,)
    if (sizes := padding.choose_sizes(call)) is None:
        return _dispatch(call)
    results = _dispatch(padded := padding.pad(call, sizes))
    if padded.batch_shape == call.batch_shape:  # Only the points of a fit were padded.
        return results
    return jax.tree.map(lambda x: padding.cut(x, call.batch_shape), results)


def draw(
    kernel: Callable[..., PyTree],
    call: Call,
    key: Array,
    shape: options.ShapeLike | None,
    *,
    out_sharding: sharding.OutSharding = None,
    returns_vectors: bool = True,
    **others: PyTree,
) -> PyTree:
    """`run` for a sampler of vectors or angles. It checks `key`, `shape` and `out_sharding`."""
    function, key = call.function, options.check_key(call.function, key)
    call.batch_shape = batch = options.check_shape(function, shape, call.batch_shape)
    has_rows = (returns_vectors or DIRECTION in call.kinds.values()) and not call.has_tree
    options.check_size(function, batch, call.dim if call.dim and has_rows else 1)
    call.out_sharding = sharding.check_out_sharding(function, out_sharding, len(batch) + 1)
    call.key = sharding.bring_to_mesh(key, call.out_sharding)
    return run(kernel, call, returns_vectors=returns_vectors, returns_angles=True, **others)


def checked_arrays(call: Call) -> list[Array]:
    """The arguments, all of the batch's rank, as NumPyro's `scan` needs to stack them."""
    # A distribution is often given Python numbers, which must go to the device even under a guard.
    with jax.transfer_guard_host_to_device("allow"):
        if call.checks_device and any(map(is_on_device, call.values.values())):
            run(call.kernel, call)  # With no kernel yet, the program only checks them.
        with jax.ensure_compile_time_eval():
            return [
                kind.align(kind.round(call.values[name], call.working_dtype), call.batch_shape)
                for name, kind in call.kinds.items()
            ]


@jax.tree_util.register_static
class _Literal(float):
    """A value that its kind compiles in."""


def _is_true(flag: Array) -> bool:
    """True if the flag is concrete and true. Reading it is the call's only wait for the device."""
    with jax.transfer_guard_device_to_host("allow"):
        return not is_traced(flag) and bool(np.asarray(flag))


def _is_set(option: str) -> bool:
    return getattr(jax.config, option)


def _dispatch(call: Call) -> PyTree:
    """Run the program. Values on a device are checked there, and fetched only if one is wrong."""
    if _is_set("jax_disable_jit"):
        # A kernel's untaken branches hold infinities, on which `debug_infs` would stop.
        with jax.disable_jit(False):
            return _dispatch(call)
    values, checks_device, has_tracer = {}, False, False
    for name, kind in call.kinds.items():
        x = call.values[name]
        is_literal = kind.literals and is_on_host(x) and not x.ndim and float(x) in kind.literals
        values[name] = _Literal(x) if is_literal else kind.round(x, call.working_dtype)
        for leaf in kind.leaves(x):
            if is_on_device(leaf):
                checks_device = call.checks_device
            elif not is_on_host(leaf):
                has_tracer = True
    # Check on the host: the device's flag would cover traced values too, and `debug_nans` would
    # raise before our own error.
    if checks_device and (has_tracer or _is_set("jax_debug_nans")):
        return _dispatch(fetch_and_check(call))
    # The cache of `jit` keeps its keys, so this one must hold no array.
    program = replace(call, values={}, key=None, unpadded=None, checks_device=checks_device)
    results, valid = _run_jitted(program, call.key, call.unpadded, values)
    return results if valid is None or _is_true(valid) else _dispatch(fetch_and_check(call))


@functools.partial(jax.jit, static_argnums=0)
def _run_jitted(
    call: Call, key: Array | None, unpadded: Array | None, values: dict[str, PyTree]
) -> tuple[PyTree, Array | None]:
    """The kernel's results, and if it `checks_device`, whether all the values were valid."""
    dtype, shape = call.working_dtype, call.batch_shape
    arrays = [values[name] for name in call.kinds]
    arrays = [np.asarray(x, dtype) if isinstance(x, _Literal) else x for x in arrays]
    arrays = jax.tree.map(
        lambda x: x if x.dtype in options.FLOAT_DTYPES else x.astype(dtype), arrays
    )
    arrays = [kind.align(x, shape) for kind, x in zip(call.kinds.values(), arrays, strict=True)]
    untuned, kernel_type, placed = _classify(call, key is not None, arrays)

    def tuned(key: Array | None, arrays: list[PyTree]) -> PyTree:
        operands = None if key is None else open_stream(key, shape, unpadded), arrays
        kernel = functools.partial(_run_masked, call)
        return run_tuned(kernel, untuned, kernel_type, shape, operands)

    placed = placed or sharding.replicated_on_explicit_mesh(jax.tree.leaves((key, arrays)))
    has_narrow = any(x.dtype.itemsize < dtype.itemsize for x in jax.tree.leaves(arrays))
    compute = differentiated_in(dtype, tuned) if has_narrow else tuned
    results = sharding.run_sharded(compute, placed, key, arrays)
    if not call.checks_device:
        return results, None
    masks = _make_safe(call, untuned, arrays)[1]
    if call.has_points:  # Only the kernel can judge points and weights together.
        masks += [~jnp.isnan(result) for result in results]
    return results, functools.reduce(jnp.logical_and, (mask.all() for mask in masks))


def _classify(
    call: Call, is_random: bool, arrays: list[PyTree]
) -> tuple[Rows | Leaves | None, KernelType, PyTree]:
    """The untuned layout of any vectors, the type of kernel, and any sharding of each result."""
    leaves, rank = jax.tree.leaves(arrays), len(call.batch_shape)
    placed: PyTree = call.out_sharding or sharding.infer_sharding(
        leaves, 0 if call.has_tree else rank + call.returns_vectors
    )
    reads_vectors = any(kind.holds_vectors for kind in call.kinds.values())
    if call.dim is None or not (reads_vectors or call.returns_vectors):
        return None, KernelType.NUMBERS, placed
    dim = Dim(call.dim)
    if call.has_tree:
        placed = sharding.leaf_shardings(arrays[0]) if call.returns_vectors else placed
        is_split = placed is not None or sharding.may_split_rows(leaves, None, 0)
        tree = Leaves(dim, call.working_dtype, tuple(x.shape for x in arrays[0]), call.out_dtypes)
        return tree, KernelType.SHARDED_PYTREE if is_split else KernelType.PYTREE, placed
    if not is_random:
        kernel_type = type_of_geometry(call.function, call.kinds)
    elif dim > 3 and sharding.may_split_rows(leaves, placed, rank + 1):
        kernel_type = KernelType.SHARDED_DRAW
    else:
        kernel_type = type_of_draw(call.function, dim, dict(call.static))
    return Rows(dim, call.working_dtype), kernel_type, placed


def _make_safe(
    call: Call, space: AnyLayout | None, arrays: list[PyTree]
) -> tuple[dict[str, PyTree], list[Array]]:
    """Each argument with harmless values in its invalid rows, and masks of the valid rows."""
    safe, masks = {}, []
    for (name, kind), x in zip(call.kinds.items(), arrays, strict=True):
        safe[name], valid = (
            kind.make_safe_in(space, x) if space else kind.make_safe(x, call.working_dtype)
        )
        masks.append(valid)
    for inner, outer in BANDS:
        if inner in safe:
            masks.append(safe[inner] <= safe[outer])
            safe[inner] = jnp.where(masks[-1], safe[inner], 0)
    return safe, masks


def _run_masked(call: Call, space: AnyLayout | None, operands: Operands) -> PyTree:
    stream, arrays = operands
    safe, masks = _make_safe(call, space, arrays)
    if space is None and call.dim is not None:
        safe["dim"] = Dim(call.dim)
    leading = [x for x in (space, stream) if x is not None]
    results = call.kernel(*leading, **safe, **dict(call.static))
    if isinstance(results, Judged):  # Its verdict takes the place of the vectors' own masks.
        replaced = [kind.holds_vectors for kind in call.kinds.values()]
        pairs = itertools.zip_longest(masks, replaced)
        masks = [results.valid, *(mask for mask, is_replaced in pairs if not is_replaced)]
        results = results.result
    valid = functools.reduce(jnp.logical_and, masks, jnp.array(True))

    def finish(result: Array, dtype: np.dtype) -> Array:
        if call.bounds is not None:
            result = clip_rounding(result, *call.bounds)
        result = mask_invalid(result, valid)
        return result.astype(dtype) if result.dtype in options.FLOAT_DTYPES else result

    leaves, structure = jax.tree.flatten(results)
    return jax.tree.unflatten(structure, map(finish, leaves, itertools.cycle(call.out_dtypes)))
