"""The second half of a public function: run its kernel, jitted, sharded and masked.

A *kernel* is the function's mathematics. It is called as `kernel(space, **arguments)`, with a
`Stream` after `space` if it is random. Its arguments are valid, of the working dtype and of one
batch rank, and directions arrive as `Direction`. Rows that were invalid become NaN afterwards.
"""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import NamedSharding

from jaxcone._angle.fits import Dim
from jaxcone._calls import options, padding, sharding
from jaxcone._calls.arrays import is_on_device, is_on_host, is_traced
from jaxcone._calls.check import BANDS, Arguments, Signature, fetch_and_check
from jaxcone._calls.kinds import DIRECTION, POINTS, Kind, TreeShapeKind, VectorKind
from jaxcone._layouts.choice import KernelType, run_tuned, type_of_draw, type_of_geometry
from jaxcone._layouts.leaves import Leaves
from jaxcone._layouts.recipe import AnyLayout
from jaxcone._layouts.rows import Rows
from jaxcone._layouts.tuning import Operands
from jaxcone._math.derivatives import clip_rounding, differentiated_in
from jaxcone._math.random import open_stream
from jaxcone._types import PyTree, Result
from jaxcone._vectors.space import Judged, mask_invalid

Bounds = tuple[float, float]
# These hold a cosine or a unit vector's coordinate, a probability, and its logarithm.
UNIT, PROBABILITY, LOG_PROBABILITY = (-1.0, 1.0), (0.0, 1.0), (-math.inf, 0.0)


class _Program(NamedTuple):
    """Everything static about a call, and so the key of the compilation cache."""

    kernel: Callable[..., PyTree]
    static: tuple[tuple[str, Hashable], ...]  # These go to the kernel by name, as they are.
    signature: Signature
    returns_vectors: bool
    bounds: Bounds | None
    out_dtypes: tuple[np.dtype, ...]  # There is one for all the results, or one for each.
    out_sharding: NamedSharding | None = None
    function: str = ""


def _make_safe(
    program: _Program, space: AnyLayout, arrays: list[PyTree]
) -> tuple[dict[str, PyTree], list[Array]]:
    """Each argument with harmless values in its invalid rows, and masks of the valid rows."""
    safe, masks = {}, []
    for name, kind, x in zip(program.signature.names, program.signature.kinds, arrays, strict=True):
        safe[name], valid = kind.make_safe(space, x)
        masks.append(valid)
    for inner, outer in BANDS:
        if inner in safe:
            masks.append(safe[inner] <= safe[outer])
            safe[inner] = jnp.where(masks[-1], safe[inner], 0)
    return safe, masks


def _call_kernel(program: _Program, space: AnyLayout, operands: Operands) -> PyTree:
    stream, arrays = operands
    safe, masks = _make_safe(program, space, arrays)
    leading = (space,) if stream is None else (space, stream)
    results = program.kernel(*leading, **safe, **dict(program.static))
    # Asking the directions themselves could have a GPU read their vectors once more.
    if isinstance(results, Judged):
        others = [
            x
            for x, kind in itertools.zip_longest(masks, program.signature.kinds)
            if kind != DIRECTION
        ]
        masks = [results.valid, *others]
        results = results.result
    valid = functools.reduce(jnp.logical_and, masks, jnp.array(True))

    def finish(result: Array, dtype: np.dtype) -> Array:
        if program.bounds is not None:
            result = clip_rounding(result, *program.bounds)
        result = mask_invalid(result, valid)
        return result.astype(dtype) if result.dtype in options.FLOAT_DTYPES else result

    leaves, structure = jax.tree.flatten(results)
    return jax.tree.unflatten(structure, map(finish, leaves, itertools.cycle(program.out_dtypes)))


def _has_tree(kinds: Iterable[Kind]) -> bool:
    return any(isinstance(kind, TreeShapeKind) for kind in kinds)


def _classify(
    program: _Program, is_random: bool, arrays: list[PyTree]
) -> tuple[Rows | Leaves, KernelType, PyTree]:
    """The untuned layout, the type of kernel, and the sharding of each result or None."""
    leaves, dim, rank = (
        jax.tree.leaves(arrays),
        Dim(program.signature.dim),
        len(program.signature.batch_shape),
    )
    if _has_tree(program.signature.kinds):
        if program.returns_vectors:
            shardings: PyTree = sharding.leaf_shardings(arrays[0])
        else:
            shardings = sharding.infer_sharding(leaves, 0)
        is_split = shardings is not None or sharding.may_split_rows(leaves, None, 0)
        shapes = tuple(leaf.shape for leaf in arrays[0])
        tree = Leaves(dim, program.signature.working_dtype, shapes, program.out_dtypes)
        return tree, KernelType.SHARDED_PYTREE if is_split else KernelType.PYTREE, shardings
    placed = program.out_sharding or sharding.infer_sharding(leaves, rank + program.returns_vectors)
    if not program.returns_vectors and not any(
        isinstance(x, VectorKind) for x in program.signature.kinds
    ):
        kernel_type = KernelType.NUMBERS
    elif not is_random:
        kernel_type = type_of_geometry(program.function, program.signature.names)
    elif dim > 3 and sharding.may_split_rows(leaves, placed, rank + 1):
        kernel_type = KernelType.SHARDED_DRAW
    else:
        kernel_type = type_of_draw(program.function, dim, dict(program.static))
    return Rows(dim, program.signature.working_dtype), kernel_type, placed


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _run_jitted(
    program: _Program,
    literals: tuple[float | None, ...],
    reports: bool,
    key: Array | None,
    unpadded: Array | None,
    *values: PyTree,
) -> tuple[PyTree, Array | None]:
    """The kernel's results, and if it `reports`, a flag that says whether all values were valid."""
    dtype, shape = program.signature.working_dtype, program.signature.batch_shape
    pairs = zip(values, literals, strict=True)
    arrays = [x if literal is None else np.asarray(literal, dtype) for x, literal in pairs]
    arrays = jax.tree.map(
        lambda x: x if x.dtype in options.FLOAT_DTYPES else x.astype(dtype), arrays
    )
    arrays = [kind.align(x, shape) for kind, x in zip(program.signature.kinds, arrays, strict=True)]
    untuned, kernel_type, placed = _classify(program, key is not None, arrays)

    def tuned(key: Array | None, arrays: list[PyTree]) -> PyTree:
        operands = None if key is None else open_stream(key, shape, unpadded), arrays
        kernel = functools.partial(_call_kernel, program)
        return run_tuned(kernel, untuned, kernel_type, shape, operands)

    placed = placed or sharding.replicated_on_explicit_mesh(jax.tree.leaves((key, arrays)))
    has_narrow = any(x.dtype.itemsize < dtype.itemsize for x in jax.tree.leaves(arrays))
    compute = differentiated_in(dtype, tuned) if has_narrow else tuned
    results = sharding.run_sharded(compute, placed, key, arrays)
    if not reports:
        return results, None
    masks = _make_safe(program, untuned, arrays)[1]
    if POINTS in program.signature.kinds:  # Only the kernel can judge points and weights together.
        masks += [~jnp.isnan(result) for result in results]
    return results, functools.reduce(jnp.logical_and, (mask.all() for mask in masks))


def _literal(kind: Kind, x: PyTree) -> float | None:
    """The value, if it is one of those that its kind compiles in."""
    is_literal = kind.literals and is_on_host(x) and not x.ndim and float(x) in kind.literals
    return float(x) if is_literal else None


def _is_true(flag: Array) -> bool:
    """True if the flag is concrete and true. Reading it is the call's only wait for the device."""
    with jax.transfer_guard_device_to_host("allow"):
        return not is_traced(flag) and bool(np.asarray(flag))


def _is_set(option: str) -> bool:
    return getattr(jax.config, option)


def _dispatch(
    program: _Program, arguments: Arguments, key: Array | None, unpadded: Array | None = None
) -> PyTree:
    """Run the program. Values on a device are checked there, and fetched only if one is wrong."""
    if _is_set("jax_disable_jit"):
        # A kernel's untaken branches hold infinities, on which `debug_infs` would stop.
        with jax.disable_jit(False):
            return _dispatch(program, arguments, key, unpadded)
    values, literals, checks_device, has_tracer = [], [], False, False
    for kind, x in zip(program.signature.kinds, arguments.values.values(), strict=True):
        literals.append(literal := _literal(kind, x))
        values.append(kind.round(x, program.signature.working_dtype) if literal is None else None)
        for leaf in kind.leaves(x):
            if is_on_device(leaf):
                checks_device = arguments.checks_device
            elif not is_on_host(leaf):
                has_tracer = True
    # Check on the host: the device's flag would cover traced values too, and `debug_nans` would
    # raise before our own error.
    if checks_device and (has_tracer or _is_set("jax_debug_nans")):
        return _dispatch(program, fetch_and_check(arguments), key, unpadded)
    results, valid = _run_jitted(program, tuple(literals), checks_device, key, unpadded, *values)
    if valid is None or _is_true(valid):
        return results
    return _dispatch(program, fetch_and_check(arguments), key, unpadded)


def _launch(program: _Program, arguments: Arguments, key: Array | None) -> PyTree:
    """`_dispatch`, at a rounder size if that saves a compilation."""
    function = program.kernel, program.static, program.signature[:-1], program.out_dtypes
    sizes = padding.choose_sizes(function, arguments, key, program.returns_vectors)
    if sizes is None or program.out_sharding is not None:
        return _dispatch(program, arguments, key)
    batch, padded = arguments.batch_shape, padding.pad(arguments, sizes)
    with jax.transfer_guard_host_to_device("allow"):
        unpadded = None if key is None else jax.device_put(np.array(batch, np.uint32))
    results = _dispatch(program._replace(signature=padded.signature), padded, key, unpadded)
    if padded.batch_shape == batch:  # Only the points of a fit were padded.
        return results
    return jax.tree.map(lambda x: padding.cut(x, batch), results)


def run(
    kernel: Callable[..., Result] | Callable[..., Judged],
    arguments: Arguments,
    *,
    returns_vectors: bool = False,
    returns_angles: bool = False,
    bounds: Bounds | None = None,
    out_dtypes: tuple[np.dtype, ...] | None = None,
    **static: Hashable,
) -> Result:
    """Run a deterministic kernel.

    Args:
        kernel: takes a `Space`, then each argument and each of `static` by name.
        arguments: what `check` returned.
        returns_vectors: whether the result has a vector for each row, and not a number.
        returns_angles: whether its numbers are angles. Only those and vectors come back in half
            precision, which would bury the differences between log densities, and overflow a κ.
        bounds: the range of the result's numbers, which rounding must not take them out of.
        out_dtypes: a dtype for each leaf of the result, if they are not all alike.
        **static: more inputs for the kernel, each of which is compiled in.
    """
    may_be_half = returns_vectors or returns_angles
    dtypes = out_dtypes or (arguments.dtype if may_be_half else arguments.working_dtype,)
    program = _Program(
        kernel,
        tuple(static.items()),
        arguments.signature,
        returns_vectors,
        bounds,
        dtypes,
        function=arguments.function,
    )
    return _launch(program, arguments, None)


def draw(
    kernel: Callable[..., PyTree],
    arguments: Arguments,
    key: Array,
    shape: options.ShapeLike | None,
    *,
    out_sharding: sharding.OutSharding = None,
    returns_vectors: bool = True,
    bounds: Bounds | None = None,
    out_dtypes: tuple[np.dtype, ...] | None = None,
    **static: Hashable,
) -> PyTree:
    """Run a random kernel, which takes a `Layout` and a `Stream` before its named inputs.

    Args:
        key: the caller's, unchecked, as are `shape` and `out_sharding`.

    The other arguments are those of `run`.
    """
    function, kinds = arguments.function, arguments.kinds.values()
    key = options.check_key(function, key)
    batch = options.check_shape(function, shape, arguments.batch_shape)
    has_rows = (returns_vectors or DIRECTION in kinds) and not _has_tree(kinds)
    options.check_size(function, batch, arguments.dim if has_rows else 1)
    placed = sharding.check_out_sharding(function, out_sharding, len(batch) + 1)
    arguments.batch_shape, dtypes = batch, out_dtypes or (arguments.dtype,)
    program = _Program(
        kernel,
        tuple(static.items()),
        arguments.signature,
        returns_vectors,
        bounds,
        dtypes,
        placed,
        function,
    )
    return _launch(program, arguments, sharding.bring_to_mesh(key, placed))


def _nothing(space: AnyLayout, **arguments: PyTree) -> tuple[()]:
    return ()


def checked_arrays(arguments: Arguments) -> list[Array]:
    """The arguments, all of the batch's rank, as NumPyro's `scan` needs to stack them."""
    # A distribution is often given Python numbers, which must go to the device even under a guard.
    with jax.transfer_guard_host_to_device("allow"):
        if arguments.checks_device and any(map(is_on_device, arguments.values.values())):
            run(_nothing, arguments)
        dtype, batch = arguments.working_dtype, arguments.batch_shape
        with jax.ensure_compile_time_eval():
            return [
                kind.align(kind.round(arguments.values[name], dtype), batch)
                for name, kind in arguments.kinds.items()
            ]
