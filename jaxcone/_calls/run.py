"""The second half of a public function: describe its program, and run that on its arguments."""

import functools
import math
from collections.abc import Callable, Hashable

import jax
import jax.extend
import numpy as np
from jax import Array

from jaxcone._calls import options, padding, sharding
from jaxcone._calls.arrays import is_on_device, is_on_host, is_traced
from jaxcone._calls.check import Call, fetch_and_check
from jaxcone._calls.program import Bounds, Literal, Program, execute
from jaxcone._layouts.choice import DRAWS, KernelType
from jaxcone._math.traces import forget_traces
from jaxcone._types import PyTree, Result, Shape
from jaxcone._vectors.space import Judged

# These hold a cosine or a unit vector's coordinate, a probability, and its logarithm.
UNIT, PROBABILITY, LOG_PROBABILITY = (-1.0, 1.0), (0.0, 1.0), (-math.inf, 0.0)
# So many programs, of up to 400 memory maps each, leave most of Linux's 65,530 free.
_MOST_EAGER_PROGRAMS = 64

with jax.core.eval_context():
    _OUTSIDE_TRANSFORMATIONS = jax.extend.core.get_opaque_trace_state()


def run(
    kernel: Callable[..., Result | Judged],
    call: Call,
    kernel_type: KernelType,
    *,
    returns_vectors: bool = False,
    returns_angles: bool = False,
    bounds: Bounds | None = None,
    out_dtypes: tuple[np.dtype, ...] | None = None,
    **static: Hashable,
) -> Result:
    """Run a kernel. Outside `jit`, its batch may be padded to a size that other calls share.

    Args:
        kernel: takes each argument and each of `static` by name.
        call: what `check` returned.
        kernel_type: what the kernel does for each row, by which its tuning is chosen.
        returns_vectors: whether the result has a vector for each row, and not a number.
        returns_angles: whether its numbers are angles. Only those and vectors come back in half
            precision, which would bury the differences between log densities, and overflow a κ.
        bounds: the range of the result's numbers, which rounding must not take them out of.
        out_dtypes: a dtype for each leaf of the result, if they are not all alike.
        **static: more inputs for the kernel, each of which is compiled in.
    """
    is_eager = jax.extend.core.get_opaque_trace_state() == _OUTSIDE_TRANSFORMATIONS
    sizes = padding.choose_sizes(call, returns_vectors) if is_eager else None
    padded = call if sizes is None else padding.pad(call, sizes)
    may_be_half = returns_vectors or returns_angles
    program = Program(
        kernel,
        kernel_type,
        tuple(static.items()),
        tuple(padded.kinds),
        tuple(padded.kinds.values()),
        call.working_dtype,
        call.dim,
        padded.batch_shape,
        returns_vectors,
        bounds,
        out_dtypes or (call.dtype if may_be_half else call.working_dtype,),
        call.out_sharding,
    )
    results = _dispatch(program, padded, is_eager)
    if padded.batch_shape == call.batch_shape:  # At most the points of a fit were padded.
        return results
    return jax.tree.map(lambda x: padding.cut(x, call.batch_shape), results)


def draw(
    kernel: Callable[..., PyTree],
    call: Call,
    kernel_type: KernelType,
    key: Array,
    shape: options.ShapeLike | None,
    *,
    out_sharding: sharding.OutSharding = None,
    returns_vectors: bool = True,
    **others: PyTree,
) -> PyTree:
    """`run` for a sampler of vectors or angles. It checks `key`, `shape` and `out_sharding`."""
    function, key = call.function, options.check_key(call.function, key)
    batch = options.check_shape(function, shape, call.batch_shape)
    options.check_size(function, batch, call.dim if call.dim and kernel_type in DRAWS else 1)
    placed = sharding.check_out_sharding(function, out_sharding, len(batch) + 1)
    call = call._replace(
        batch_shape=batch, out_sharding=placed, key=sharding.bring_to_mesh(key, placed)
    )
    others |= {"returns_vectors": returns_vectors, "returns_angles": True}
    return run(kernel, call, kernel_type, **others)


def _no_results(*_: object, **arguments: PyTree) -> tuple[()]:
    return ()


def checked_arrays(call: Call) -> list[Array]:
    """The arguments, all of the batch's rank, as NumPyro's `scan` needs to stack them."""
    # A distribution is often given Python numbers, which must go to the device even under a guard.
    with jax.transfer_guard_host_to_device("allow"):
        if call.checks_device and any(map(is_on_device, call.values.values())):
            run(_no_results, call, KernelType.GEOMETRY)  # This program only checks them.
        with jax.ensure_compile_time_eval():
            return [
                kind.align(kind.round(call.values[name], call.working_dtype), call.batch_shape)
                for name, kind in call.kinds.items()
            ]


_shared = jax.jit(execute, static_argnums=0)


@functools.lru_cache(_MOST_EAGER_PROGRAMS)
def _eager(program: Program, shapes: tuple[Shape, ...]) -> Callable[..., PyTree]:
    """A `jit` of its own for each program and shapes, whose machine code is freed with it."""
    # The formulas' traces outlive the programs, so they are dropped whenever the cache turns over.
    if _eager.cache_info().misses % _MOST_EAGER_PROGRAMS == 0:
        forget_traces()
    return jax.jit(functools.partial(execute, program))


def _launch(program: Program, is_eager: bool, *operands: PyTree) -> tuple[PyTree, Array | None]:
    if not is_eager:  # Under a transformation, calls share their traces however many there are.
        return _shared(program, *operands)
    return _eager(program, tuple(x.shape for x in jax.tree.leaves(operands[-1])))(*operands)


def _is_true(flag: Array) -> bool:
    """True if the flag is concrete and true. Reading it is the call's only wait for the device."""
    with jax.transfer_guard_device_to_host("allow"):
        return not is_traced(flag) and bool(np.asarray(flag))


def _is_set(option: str) -> bool:
    return getattr(jax.config, option)


def _dispatch(program: Program, call: Call, is_eager: bool) -> PyTree:
    """Run the program. Values on a device are checked there, and fetched only if one is wrong."""
    if _is_set("jax_disable_jit"):
        # A kernel's untaken branches hold infinities, on which `debug_infs` would stop.
        with jax.disable_jit(False):
            return _dispatch(program, call, is_eager)
    arrays, checks_device, has_tracer = [], False, False
    for name, kind in call.kinds.items():
        x = call.values[name]
        is_literal = kind.literals and is_on_host(x) and not x.ndim and float(x) in kind.literals
        arrays.append(Literal(x) if is_literal else kind.round(x, call.working_dtype))
        for leaf in kind.leaves(x):
            if is_on_device(leaf):
                checks_device = call.checks_device
            elif not is_on_host(leaf):
                has_tracer = True
    # Check on the host: the device's flag would cover traced values too, and `debug_nans` would
    # raise before our own error.
    if checks_device and (has_tracer or _is_set("jax_debug_nans")):
        return _dispatch(program, fetch_and_check(call), is_eager)
    checking = program._replace(checks_device=checks_device)
    results, valid = _launch(checking, is_eager, call.key, call.unpadded, arrays)
    if valid is None or _is_true(valid):
        return results
    return _dispatch(program, fetch_and_check(call), is_eager)
