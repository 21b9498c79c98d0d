"""The public samplers."""

import functools

from jax import Array
from jax.typing import DTypeLike

from jaxcone._angle.implicit import FixedAngle
from jaxcone._angle.uniform import Method, UniformAngle, iterates, quantile
from jaxcone._calls.check import check, optional_axis, with_complement
from jaxcone._calls.kinds import CUBE_POINT
from jaxcone._calls.options import ShapeLike, check_method
from jaxcone._calls.run import UNIT, draw, run
from jaxcone._calls.sharding import OutSharding
from jaxcone._layouts.cube import from_cube
from jaxcone._layouts.recipe import Layout, sample_anywhere, sample_rows
from jaxcone._math.random import Stream, make_level
from jaxcone._types import Real
from jaxcone._vectors.cone import Angles
from jaxcone._vectors.space import Direction, Space, Vector


def _sample_cone(
    space: Layout,
    stream: Stream,
    inner_angle: Array,
    angle: Array,
    method: Method,
    axis: Direction | None = None,
) -> Vector:
    return sample_rows(space, stream, axis, UniformAngle(Angles(inner_angle, angle), method))


def sample_cone(
    key: Array,
    axis: Real | None,
    angle: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    inner_angle: Real = 0.0,
    dim: int | None = None,
    method: Method = "inverse",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw unit vectors uniformly from a cone.

    A sample is cos θ·μ + sin θ·t, where μ is the unit axis, t is uniform on the unit sphere
    orthogonal to μ, and θ has density proportional to sin^(dim−2) θ on [inner_angle, angle].
    It is differentiable in `axis`, `angle` and `inner_angle`.

    Args:
        key: one PRNG key, typed or legacy.
        axis: shape (..., dim), finite and not zero. None means the last coordinate axis, and needs
            `dim`.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        shape: the whole batch shape, without `dim`. The parameters broadcast to it; None is their
            own.
        dtype: the result's float dtype. None promotes it from the arguments.
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).
        dim: the ambient dimension. If `axis` is given too, they must agree.
        method: "inverse", "bisection" or "rejection". All three draw the same distribution.
        out_sharding: the result's sharding, as in `jax.random`.

    Returns:
        Unit vectors of shape `shape + (dim,)`, in `dtype`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = jaxcone.sample_cone(jax.random.key(0), jnp.ones(1000), 0.5, (8,))
    >>> x.shape, bool(jaxcone.contains(x, jnp.ones(1000), 0.5).all())
    ((8, 1000), True)
    """
    name = "sample_cone"
    method, about = check_method(name, method), optional_axis(name, axis, dim)
    arguments = check(name, **about, inner_angle=inner_angle, angle=angle, dim=dim, dtype=dtype)
    return draw(
        _sample_cone,
        arguments,
        key,
        shape,
        out_sharding=out_sharding,
        bounds=UNIT,
        iterates=iterates(method),
        method=method,
    )


def _sample_rim(
    space: Layout, stream: Stream, angle: Array, axis: Direction | None = None
) -> Vector:
    return sample_rows(space, stream, axis, FixedAngle(angle))


def sample_rim(
    key: Array,
    axis: Real | None,
    angle: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    dim: int | None = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw unit vectors uniformly from those exactly at `angle` from the axis.

    A sample is cos(angle)·μ + sin(angle)·t, with t uniform on the unit sphere orthogonal to the
    unit axis μ.

    Args:
        key: one PRNG key, typed or legacy.
        axis: shape (..., dim), finite and not zero. None means the last coordinate axis, and needs
            `dim`.
        angle: the angle from the axis in radians, from 0 to π; shape (...).
        shape: the whole batch shape, without `dim`. The parameters broadcast to it; None is their
            own.
        dtype: the result's float dtype. None promotes it from the arguments.
        dim: the ambient dimension. If `axis` is given too, they must agree.
        out_sharding: the result's sharding, as in `jax.random`.

    Returns:
        Unit vectors of shape `shape + (dim,)`, in `dtype`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = jaxcone.sample_rim(jax.random.key(0), [0, 0, 1], jnp.arccos(jnp.array([0.9, 0.5])))
    >>> print(x[:, 2].round(4))
    [0.9 0.5]
    """
    about = optional_axis("sample_rim", axis, dim)
    arguments = check("sample_rim", **about, angle=angle, dim=dim, dtype=dtype)
    return draw(_sample_rim, arguments, key, shape, out_sharding=out_sharding, bounds=UNIT)


def sample_sphere(
    key: Array,
    dim: int,
    shape: ShapeLike | None = (),
    dtype: DTypeLike | None = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw unit vectors uniformly from the whole sphere: z/|z| for standard Gaussian z.

    Args:
        key: one PRNG key, typed or legacy.
        dim: the ambient dimension, a static integer of at least 2.
        shape: the batch shape, without `dim`.
        dtype: the result's float dtype. None is JAX's default.
        out_sharding: the result's sharding, as in `jax.random`.

    Returns:
        Unit vectors of shape `shape + (dim,)`, in `dtype`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> jaxcone.sample_sphere(jax.random.key(0), 3, (5, 2)).shape
    (5, 2, 3)
    """
    arguments = check("sample_sphere", dim=dim, dtype=dtype)
    return draw(sample_anywhere, arguments, key, shape, out_sharding=out_sharding, bounds=UNIT)


def _sample_angle(
    space: Space, stream: Stream, inner_angle: Array, angle: Array, method: Method
) -> Array:
    distribution = UniformAngle(Angles(inner_angle, angle), method)
    return distribution.draw(distribution.precompute(space.dim), stream).angle


def sample_angle(
    key: Array,
    dim: int,
    angle: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    inner_angle: Real = 0.0,
    method: Method = "inverse",
) -> Array:
    """Draw the angle between a cone's axis and a uniform point in it, in O(1) for any `dim`.

    Its density is proportional to sin^(dim−2) θ on [inner_angle, angle].

    Args:
        key: one PRNG key, typed or legacy.
        dim: the ambient dimension, a static integer of at least 2.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        shape: the shape of the result. The angles broadcast to it; None is their own.
        dtype: the result's float dtype. None promotes it from the arguments.
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).
        method: "inverse", "bisection" or "rejection". All three draw the same distribution.

    Returns:
        Angles in radians, of shape `shape`, in `dtype`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> theta = jaxcone.sample_angle(jax.random.key(0), 10**6, 0.5, (100,))
    >>> bool(((0.4999 < theta) & (theta <= 0.5)).all())
    True
    """
    method = check_method("sample_angle", method)
    arguments = check("sample_angle", inner_angle=inner_angle, angle=angle, dim=dim, dtype=dtype)
    return draw(_sample_angle, arguments, key, shape, returns_vectors=False, method=method)


def _from_uniform(
    space: Space,
    u: Array,
    axis: Direction,
    inner_angle: Array,
    angle: Array,
    complement: Array | None = None,
) -> Array:
    angle_at = functools.partial(quantile, space.dim, lo=inner_angle, hi=angle)
    return from_cube(space, make_level(u, complement), axis, angle_at)


def cone_from_uniform(u: Real, axis: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """Map points of the cube [0, 1]^(dim−1) to a cone, preserving area, in O(dim).

    Uniform points give uniform directions, and Sobol or stratified points keep their evenness.
    The angle from the axis is angle_quantile(u[..., 0]), and the other coordinates choose the
    direction around it. In two dimensions u runs along the arc, with the axis at 1/2.
    The map is differentiable in all its arguments, and finite on the cube's boundary. Points
    reach 1 by rounding, so a level of 1 is taken as the nearest one below it.

    Args:
        u: points of the cube, from 0 to 1; shape (..., dim − 1).
        axis: shape (..., dim), finite and not zero. Its length does not count.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        Unit vectors, of shape (..., dim) and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = jaxcone.cone_from_uniform([0.4, 0.0], [0, 0, 1], math.pi / 2)
    >>> [round(value, 4) for value in x.tolist()]
    [0.8, 0.0, 0.6]
    """
    kinds = {"u": CUBE_POINT}
    arguments = check(
        "cone_from_uniform", u=u, axis=axis, inner_angle=inner_angle, angle=angle, kinds=kinds
    )
    return run(_from_uniform, with_complement(arguments, "u"), returns_vectors=True, bounds=UNIT)
