"""Cones in the space of a whole pytree, treated as one vector without concatenating it.

Each leaf of a result has the shape, dtype and sharding of the axis's leaf. Angles are scalars.
For a batch of draws, use `jax.vmap` over keys. As in `jax.grad`, a leaf of integers or booleans is
refused: put None in its place.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcone._algorithm.recipe import sample_about
from jaxcone._angle.implicit import FixedAngle
from jaxcone._angle.uniform import Method, UniformAngle
from jaxcone._calls.arrays import is_sparse
from jaxcone._calls.kinds import TREE, TREE_OR_ZERO, TREE_SHAPE
from jaxcone._calls.options import check_flag, check_method
from jaxcone._calls.run import UNIT, draw, run
from jaxcone._calls.trees import check_trees
from jaxcone._layouts.choice import KernelType
from jaxcone._layouts.leaves import (
    Leaves,
    TreeDirection,
    TreeVector,
    sample_tree_anywhere,
)
from jaxcone._math.random import Stream
from jaxcone._types import PyTree, Real
from jaxcone._vectors.cone import Angles
from jaxcone._vectors.great_circle import on_line, slerp_directions, slerp_vectors
from jaxcone._vectors.separation import angle_apart

__all__ = ["angle_between", "sample_cone", "sample_rim", "sample_sphere", "slerp"]


def _sample_cone(
    space: Leaves,
    stream: Stream,
    axis: TreeDirection,
    inner_angle: Array,
    angle: Array,
    length: Array,
    method: Method,
) -> TreeVector:
    distribution = UniformAngle(Angles(inner_angle, angle), method)
    return space.scale(length, sample_about(space, stream, axis, distribution))


def sample_cone(
    key: Array,
    axis: PyTree,
    angle: Real,
    *,
    inner_angle: Real = 0.0,
    method: Method = "inverse",
    length: Real = 1.0,
) -> PyTree:
    """Draw one pytree uniformly from the cone about the pytree `axis`.

    The distribution is that of `jaxcone.sample_cone` on the concatenated leaves. Leaves may be
    scalars, empty or all zero, but the axis as a whole must not be zero: for a first step without
    momentum, use `sample_sphere`.

    Args:
        key: one PRNG key, typed or legacy.
        axis: a pytree of arrays with at least 2 numbers in all, finite and not all zero.
        angle: the outer half-angle in radians, a scalar from 0 to π.
        inner_angle: the inner half-angle of a hollow cone, a scalar from 0 to `angle`.
        method: "inverse", "bisection" or "rejection". All three draw the same distribution.
        length: the draw's length: a scalar, finite and not negative. It scales before the one
            rounding, and changes no dtype.

    Returns:
        A pytree whose leaves have the shapes, dtypes and shardings of `axis`'s.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN. See `help(jaxcone)`.

    >>> momentum = {"w": jnp.ones((30, 20), jnp.bfloat16), "b": jnp.zeros(20)}
    >>> step = jaxcone.tree.sample_cone(jax.random.key(0), momentum, 1.0)
    >>> print(step["w"].shape, step["w"].dtype, step["b"].dtype)
    (30, 20) bfloat16 float32
    """
    name = "tree.sample_cone"
    method = check_method(name, method)
    call, tree = check_trees(
        name, {"axis": axis}, inner_angle=inner_angle, angle=angle, length=length
    )
    leaves = draw(
        _sample_cone, call, KernelType.PYTREE, key, (), out_dtypes=tree.dtypes, method=method
    )
    return tree.structure.unflatten(leaves)


def _sample_rim(
    space: Leaves, stream: Stream, axis: TreeDirection, angle: Array, length: Array
) -> TreeVector:
    return space.scale(length, sample_about(space, stream, axis, FixedAngle(angle)))


def sample_rim(key: Array, axis: PyTree, angle: Real, *, length: Real = 1.0) -> PyTree:
    """Draw one pytree uniformly from those exactly at `angle` from the pytree `axis`.

    The distribution is that of `jaxcone.sample_rim` on the concatenated leaves.

    Args:
        key: one PRNG key, typed or legacy.
        axis: a pytree of arrays with at least 2 numbers in all, finite and not all zero.
        angle: the angle from the axis in radians, a scalar from 0 to π.
        length: the draw's length: a scalar, finite and not negative. It scales before the one
            rounding, and changes no dtype.

    Returns:
        A pytree whose leaves have the shapes, dtypes and shardings of `axis`'s.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN. See `help(jaxcone)`.

    >>> momentum = {"w": jnp.ones((30, 20)), "b": jnp.zeros(20)}
    >>> step = jaxcone.tree.sample_rim(jax.random.key(0), momentum, 0.7)
    >>> print(f"{jaxcone.tree.angle_between(step, momentum):.4f}")
    0.7000
    """
    call, tree = check_trees("tree.sample_rim", {"axis": axis}, angle=angle, length=length)
    return tree.structure.unflatten(
        draw(_sample_rim, call, KernelType.PYTREE, key, (), out_dtypes=tree.dtypes)
    )


def _zeros_if_abstract(leaf: PyTree) -> PyTree:
    is_abstract = isinstance(leaf, jax.ShapeDtypeStruct)
    return jnp.zeros(leaf.shape, leaf.dtype, device=leaf.sharding) if is_abstract else leaf


def _sample_sphere(space: Leaves, stream: Stream, like: list[Array], length: Array) -> TreeVector:
    return space.scale(length, sample_tree_anywhere(space, stream, like))


def sample_sphere(key: Array, like: PyTree, *, length: Real = 1.0) -> PyTree:
    """Draw one pytree of this length, whose direction is uniform on the whole sphere.

    Args:
        key: one PRNG key, typed or legacy.
        like: a pytree of arrays or `jax.ShapeDtypeStruct`, with at least 2 numbers in all. Their
            values do not count.
        length: the draw's length: a scalar, finite and not negative. It scales before the one
            rounding, and changes no dtype.

    Returns:
        A pytree whose leaves have the shapes, dtypes and shardings of `like`'s.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN. See `help(jaxcone)`.

    >>> like = {"w": jnp.zeros((30, 20), jnp.float16), "b": jnp.zeros(25)}
    >>> step = jaxcone.tree.sample_sphere(jax.random.key(0), like, length=25.0)
    >>> squares = (step["w"].astype("float32") ** 2).sum() + (step["b"] ** 2).sum()
    >>> print(step["w"].dtype, f"{squares**0.5:.1f}")
    float16 25.0
    """
    trees = {"like": jax.tree.map(_zeros_if_abstract, like, is_leaf=is_sparse)}
    call, tree = check_trees("tree.sample_sphere", trees, TREE_SHAPE, length=length)
    leaves = draw(_sample_sphere, call, KernelType.PYTREE, key, (), out_dtypes=tree.dtypes)
    return tree.structure.unflatten(leaves)


def angle_between(x: PyTree, y: PyTree) -> Array:
    """The angle in [0, π], a scalar, between two non-zero pytrees of the same structure and shapes.

    Args:
        x: a pytree of arrays with at least 2 numbers in all, finite and not all zero.
        y: another, of the same structure and leaf shapes.

    Returns:
        The angle in radians, a scalar of the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN. See `help(jaxcone)`.

    >>> print(f"{jnp.degrees(jaxcone.tree.angle_between([1.0, (0.0,)], [2.0, (2.0,)])):.2f}")
    45.00
    """
    call, _ = check_trees("tree.angle_between", {"x": x, "y": y})
    return run(angle_apart, call, KernelType.PYTREE, returns_angles=True)


def _straight_line(space: Leaves, x: TreeDirection, y: TreeDirection, t: Array) -> list[Array]:
    return [on_line(*ends, t) for ends in zip(x.raw, y.raw, strict=True)]


def slerp(x: PyTree, y: PyTree, t: Real, *, normalize: bool = True) -> PyTree:
    """Spherical linear interpolation between two pytrees, each taken as one vector.

    It is `jaxcone.slerp` on the concatenated leaves, with no copy of them. A lone array of any
    shape is a pytree, so this serves an image latent, and under `jax.tree.map` a merge of two
    models tensor by tensor. For those, pass `normalize=False`.

    Args:
        x: a pytree of finite arrays with at least 2 numbers in all. With `normalize=False` they
            may all be zero, or be one or none, and the path is then the straight line.
        y: another, of the same structure and leaf shapes.
        t: the fraction of the way, a finite scalar.
        normalize: whether to return a unit vector, or one of length (1 − t)·|x| + t·|y|. It is
            static.

    Returns:
        A pytree whose leaves have the shapes and shardings of `x`'s. Each has the promoted dtype
        of its two ends, whatever that of `t`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN. See `help(jaxcone)`.

    >>> x, y = {"w": jnp.array([3.0, 0.0])}, {"w": jnp.array([0.0, 3.0])}
    >>> [round(v, 4) for v in jaxcone.tree.slerp(x, y, 1 / 3, normalize=False)["w"].tolist()]
    [2.5981, 1.5]
    """
    is_unit = check_flag("tree.slerp", "normalize", normalize)
    kind, bounds = (TREE, UNIT) if is_unit else (TREE_OR_ZERO, None)
    call, tree = check_trees("tree.slerp", {"x": x, "y": y}, kind, t=t)
    if (size := sum(leaf.size for leaf in tree.leaves)) == 0:
        return tree.structure.unflatten(map(jnp.asarray, tree.leaves, tree.dtypes))
    # One number, such as a bias, has no circle.
    path: PyTree = slerp_directions if is_unit else slerp_vectors if size > 1 else _straight_line
    leaves: list[Array] = run(
        path, call, KernelType.PYTREE, returns_vectors=True, bounds=bounds, out_dtypes=tree.dtypes
    )
    return tree.structure.unflatten(leaves)
