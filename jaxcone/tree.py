"""Cones in the space of a whole pytree, treated as one vector without concatenating it.

Each leaf of a result has the shape, dtype and sharding of the axis's leaf. Angles are scalars.
For a batch of draws, use `jax.vmap` over keys.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._angle.uniform import Method, check_method, draw_angle, given_angle
from jaxcone._calls import trees as _leaves
from jaxcone._calls.call import Call, cone_angles
from jaxcone._calls.options import check_key, check_size, promote, working_dtype
from jaxcone._calls.run import Kernel, make_valid, mask_invalid
from jaxcone._calls.sharding import infer_sharding, leaf_shardings, run_sharded
from jaxcone._calls.values import ANGLE, Inputs, Real
from jaxcone._random.gaussians import fresh_gaussians
from jaxcone._random.stream import Source, open_source
from jaxcone._sampler.cpu import stored, stored_pair
from jaxcone._vectors.rotation import Turn
from jaxcone._vectors.separation import separate

__all__ = ["angle_between", "sample_cone", "sample_rim"]


def _lean(source: Source, sin: Array, cos: Array, axis: _leaves.Vector) -> list[Array]:
    """The leaves of a uniform unit vector at an angle from the axis."""
    final = max(index for index, leaf in enumerate(axis.leaves) if leaf.size)

    def noise(index: int) -> Array:
        leaf = axis.leaves[index]
        values = fresh_gaussians(source.fold(index), leaf.shape, sin.dtype)
        return jnp.where(_leaves.is_final(leaf), 0, values) if index == final else values

    def sums(index: int, previous: Array) -> list[Array]:
        values = noise(index)
        # Waiting for the previous leaf lets all the leaves share one buffer.
        return [jnp.sum(values * values) + 0 * previous.real, jnp.sum(values * axis.scaled(index))]

    def pick_last() -> Array:
        # A masked sum, because a slice of a sharded leaf moves a whole column between devices.
        masked = jnp.where(_leaves.is_final(axis.leaves[final]), axis.mended(final), 0)
        return jnp.sum(masked)

    # The noise is generated once for its sums and again for the result, and never all kept.
    last = previous = stored(pick_last)
    partial_sums = []
    for index in range(len(axis.leaves)):
        previous = stored_pair(functools.partial(sums, index, previous))
        partial_sums.append(previous)
    totals = jnp.stack(partial_sums).sum()
    across = sin / jnp.sqrt(totals.real)
    turn = Turn(last, axis.length)
    of_axis, of_last = turn.weights(cos, turn.shift(across * jnp.where(axis.valid, totals.imag, 0)))
    results = [across * noise(i) + of_axis * axis.mended(i) for i in range(len(axis.leaves))]
    results[final] += jnp.where(_leaves.is_final(results[final]), of_last, 0)
    return results


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _draw(
    kernel: Kernel,
    options: tuple[tuple[str, Any], ...],
    dtypes: tuple[np.dtype, ...],
    key: Array,
    leaves: list[Array],
    angles: dict[str, Array],
) -> list[Array]:
    working = working_dtype(promote(dtypes))

    def run(key: Array, leaves: list[Array], angles: dict[str, Array]) -> list[Array]:
        source, axis = open_source(key), _leaves.make_vector(leaves, working)
        ordered = [name for name in ("inner_angle", "angle") if name in angles]
        ends, valid = make_valid({name: (ANGLE, angles[name]) for name in ordered}, working)
        dim = sum(leaf.size for leaf in leaves)
        _, sin, cos = kernel(dim, *ends, source=source, shape=(), **dict(options))
        results = _lean(source.fold(1), sin, cos, axis)
        return [
            mask_invalid(result, valid & axis.valid).astype(dtype)
            for result, dtype in zip(results, dtypes, strict=True)
        ]

    return run_sharded(run, leaf_shardings(leaves), key, leaves, angles)


def _sample(name: str, kernel: Kernel, key: Any, axis: Any, angles: Inputs, **options: Any) -> Any:
    leaves, dtypes, structure = _leaves.check_tree(name, "axis", axis)
    for leaf in leaves:
        check_size(name, leaf.shape[:-1], leaf.shape[-1] if leaf.ndim else 1)
    call = Call(name, angles, sum(leaf.size for leaf in leaves), promote(dtypes))
    if call.batch_shape:
        raise ValueError(
            f"{name}: `angle` and `inner_angle` must be scalars, got shape {call.batch_shape}. "
            "Use jax.vmap for a batch."
        )
    key = check_key(name, key)
    return structure.unflatten(
        _draw(kernel, tuple(options.items()), dtypes, key, leaves, call.arrays)
    )


def sample_cone(
    key: Array, axis: Any, angle: Real, *, inner_angle: Real = 0.0, method: Method = "inverse"
) -> Any:
    """Draw one unit pytree uniformly from the cone about the pytree `axis`.

    The law is that of `jaxcone.sample_cone` on the concatenated leaves. Leaves may be scalars,
    empty or all zero, but the axis as a whole must not be zero: for a first step without
    momentum, see docs/recipes.md.

    >>> momentum = {"w": jnp.ones((30, 20), jnp.bfloat16), "b": jnp.zeros(20)}
    >>> step = jaxcone.tree.sample_cone(jax.random.key(0), momentum, 1.0)
    >>> print(step["w"].shape, step["w"].dtype, step["b"].dtype)
    (30, 20) bfloat16 float32
    """
    name = "tree.sample_cone"
    method = check_method(name, method)
    return _sample(name, draw_angle, key, axis, cone_angles(angle, inner_angle), method=method)


def sample_rim(key: Array, axis: Any, angle: Real) -> Any:
    """Draw one unit pytree uniformly from those exactly at `angle` from the pytree `axis`.

    The law is that of `jaxcone.sample_rim` on the concatenated leaves.

    >>> momentum = {"w": jnp.ones((30, 20)), "b": jnp.zeros(20)}
    >>> step = jaxcone.tree.sample_rim(jax.random.key(0), momentum, 0.7)
    >>> print(f"{jaxcone.tree.angle_between(step, momentum):.4f}")
    0.7000
    """
    return _sample("tree.sample_rim", given_angle, key, axis, {"angle": (ANGLE, angle)})


@functools.partial(jax.jit, static_argnums=0)
def _angle_between(dtype: np.dtype, x: list[Array], y: list[Array]) -> Array:
    def run(x: list[Array], y: list[Array]) -> Array:
        first, second = (_leaves.make_vector(leaves, working_dtype(dtype)) for leaves in (x, y))
        parts = ([v.mended(index) for index in range(len(x))] for v in (first, second))
        angle = separate(_leaves.TREES, *parts).angle
        return mask_invalid(angle, first.valid & second.valid).astype(dtype)

    return run_sharded(run, infer_sharding(x + y, 0), x, y)


def angle_between(x: Any, y: Any) -> Array:
    """The angle in [0, π], a scalar, between two non-zero pytrees of the same structure and shapes.

    >>> print(f"{jnp.degrees(jaxcone.tree.angle_between([1.0, (0.0,)], [2.0, (2.0,)])):.2f}")
    45.00
    """
    name = "tree.angle_between"
    x_leaves, x_dtypes, x_structure = _leaves.check_tree(name, "x", x)
    y_leaves, y_dtypes, y_structure = _leaves.check_tree(name, "y", y)
    x_shapes, y_shapes = ([leaf.shape for leaf in leaves] for leaves in (x_leaves, y_leaves))
    if x_structure != y_structure or x_shapes != y_shapes:
        raise ValueError(
            f"{name}: `x` and `y` must have the same structure and leaf shapes, got "
            f"{x_structure.unflatten(x_shapes)} and {y_structure.unflatten(y_shapes)}."
        )
    return _angle_between(promote(x_dtypes + y_dtypes), x_leaves, y_leaves)
