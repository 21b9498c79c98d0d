"""The uniform distribution on a cone: its draws, its densities, and the areas of cones."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxcone._algorithm.cube import from_cube
from jaxcone._algorithm.recipe import Layout, sample_anywhere, sample_rows
from jaxcone._angle import density
from jaxcone._angle.caps import cap_from_fraction, cap_from_log_fraction, log_lens_fraction
from jaxcone._angle.fits import DimOrSweep
from jaxcone._angle.implicit import FixedAngle
from jaxcone._angle.moments import mean_cos
from jaxcone._angle.uniform import Method, UniformAngle, iterates, quantile
from jaxcone._calls.arrays import Values, check_dims, is_on_host
from jaxcone._calls.check import check, check_sweep, optional_axis, with_complement
from jaxcone._calls.kinds import ANY_LOG_SCALE_ANGLE, CUBE_POINT, LOG_SCALE_ANGLE
from jaxcone._calls.options import ShapeLike, check_method
from jaxcone._calls.run import LOG_PROBABILITY, PROBABILITY, UNIT, draw, run
from jaxcone._calls.sharding import OutSharding
from jaxcone._layouts.choice import KernelType, type_of_draw
from jaxcone._math.compiling import hide_broadcast
from jaxcone._math.random import Stream, make_level
from jaxcone._types import Real
from jaxcone._vectors.cone import Angles, Cone, is_between, widen_no_grad, with_area
from jaxcone._vectors.separation import separate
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
    call = check(name, **about, inner_angle=inner_angle, angle=angle, dim=dim, dtype=dtype)
    return draw(
        _sample_cone,
        call,
        type_of_draw(loops=iterates(method)),
        key,
        shape,
        out_sharding=out_sharding,
        bounds=UNIT,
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
    call = check("sample_rim", **about, angle=angle, dim=dim, dtype=dtype)
    return draw(
        _sample_rim, call, KernelType.DRAW, key, shape, out_sharding=out_sharding, bounds=UNIT
    )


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
    call = check("sample_sphere", dim=dim, dtype=dtype)
    return draw(
        sample_anywhere, call, KernelType.DRAW, key, shape, out_sharding=out_sharding, bounds=UNIT
    )


def _sample_angle(
    stream: Stream, dim: int, inner_angle: Array, angle: Array, method: Method
) -> Array:
    distribution = UniformAngle(Angles(inner_angle, angle), method)
    return distribution.draw(distribution.precompute(dim), stream).angle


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
    call = check("sample_angle", inner_angle=inner_angle, angle=angle, dim=dim, dtype=dtype)
    return draw(
        _sample_angle, call, KernelType.NUMBERS, key, shape, returns_vectors=False, method=method
    )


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
    call = check(
        "cone_from_uniform", u=u, axis=axis, inner_angle=inner_angle, angle=angle, kinds=kinds
    )
    return run(
        _from_uniform,
        with_complement(call, "u"),
        KernelType.GEOMETRY,
        returns_vectors=True,
        bounds=UNIT,
    )


def _cdf(dim: int, theta: Array, inner_angle: Array, angle: Array) -> Array:
    angles = Angles(inner_angle, angle)
    inside = angles.contains(theta)
    fraction = density.cdf(dim, jnp.where(inside, theta, angles.hi), *angles)
    return jnp.where(inside, fraction, (theta > angles.hi).astype(fraction.dtype))


def angle_cdf(theta: Real, dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The probability that a uniform point in the cone is within `theta` of the axis.

    It is the area between `inner_angle` and `theta` over the cone's area: 0 below the cone and 1
    above it.

    Args:
        theta: an angle from the axis in radians, which may lie outside the cone; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The probability, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.angle_cdf(math.pi / 3, 3, math.pi / 2):.4f}")
    0.5000
    """
    kinds = {"angle": LOG_SCALE_ANGLE}
    call = check(
        "angle_cdf", theta=theta, inner_angle=inner_angle, angle=angle, dim=dim, kinds=kinds
    )
    return run(_cdf, call, KernelType.NUMBERS, bounds=PROBABILITY)


def _logpdf(dim: int, theta: Array, inner_angle: Array, angle: Array) -> Array:
    angles = Angles(inner_angle, angle)
    inside = angles.contains(theta)
    value = density.log_density(dim, jnp.where(inside, theta, angles.hi), *angles)
    return jnp.where(inside, value, -jnp.inf)


def angle_logpdf(theta: Real, dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The log density of the angle from the axis: log(sin^(dim−2) θ / ∫ sin^(dim−2)).

    It is -inf outside the cone, and +inf on a cone of no width.

    Args:
        theta: an angle from the axis in radians, which may lie outside the cone; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The log density per radian, of the broadcast batch shape and the promoted dtype, at least
        float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.exp(jaxcone.angle_logpdf(math.pi / 2, 3, math.pi)):.4f}")
    0.5000
    """
    kinds = {"theta": ANY_LOG_SCALE_ANGLE, "angle": LOG_SCALE_ANGLE}
    call = check(
        "angle_logpdf", theta=theta, inner_angle=inner_angle, angle=angle, dim=dim, kinds=kinds
    )
    return run(_logpdf, call, KernelType.NUMBERS)


def _quantile(
    dim: int, u: Array, inner_angle: Array, angle: Array, complement: Array | None = None
) -> Array:
    return quantile(dim, make_level(hide_broadcast(u), complement), inner_angle, angle).angle


def angle_quantile(u: Real, dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The θ with angle_cdf(θ) = u: `inner_angle` at 0 and `angle` at 1.

    Where the derivative in `u` is infinite (at a pole), the gradient in `u` is given as 0.

    Args:
        u: a probability, from 0 to 1; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The angle in radians, of the broadcast batch shape and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.angle_quantile(0.5, 1000, 1.0):.4f}")
    0.9989
    """
    call = check("angle_quantile", u=u, inner_angle=inner_angle, angle=angle, dim=dim)
    return run(_quantile, with_complement(call, "u"), KernelType.NUMBERS, returns_angles=True)


def _mean_cosine(dim: int, inner_angle: Array, angle: Array) -> Array:
    return mean_cos(dim, Angles(inner_angle, angle))


def mean_cosine(dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """E[cos θ] for a uniform point in the cone; the mean point is this times the unit axis.

    It is (sin^(dim−1) angle − sin^(dim−1) inner_angle) / ((dim − 1)·∫ sin^(dim−2)).

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The mean cosine, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.mean_cosine(3, math.pi / 2):.4f}")
    0.5000
    """
    call = check("mean_cosine", inner_angle=inner_angle, angle=angle, dim=dim)
    return run(_mean_cosine, call, KernelType.NUMBERS, bounds=UNIT)


def _log_prob(
    space: Space, x: Direction, axis: Direction, inner_angle: Array, angle: Array, x_dtype: np.dtype
) -> Array:
    angles = Angles(inner_angle, angle)
    widened = Angles(*space.in_one_pass(widen_no_grad(space, Cone(axis, angles), x_dtype)))
    (log_area,) = space.once_per_row([density.log_area(space.dim, *with_area(angles, widened))])
    return jnp.where(is_between(separate(space, x, axis), widened), -log_area, -jnp.inf)


def log_prob(x: Real, axis: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The log density of the direction of x under the uniform distribution on a cone.

    With respect to surface measure it is −(log_sphere_area + log_cone_fraction) wherever
    `contains` holds, and -inf elsewhere. A cone of no width is given the area of the slack that
    `contains` allows, so that its samples too have a finite density.

    It is flat inside the cone, so it cannot be maximised by gradient: the gradient in `x` and
    `axis` is 0, and that in the angles only shrinks the cone until a point falls out of it.
    To fit a direction, use `jaxcone.vmf`.

    Args:
        x: shape (..., dim), finite and not zero. Its length does not count.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The log density, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.exp(-jaxcone.log_prob([0, 1, 1], [0, 0, 1], math.pi / 2)) / math.pi:.4f}")
    2.0000
    """
    call = check("log_prob", x=x, axis=axis, inner_angle=inner_angle, angle=angle)
    return run(_log_prob, call, KernelType.BRIEF_GEOMETRY, x_dtype=call.rounding_dtype("x"))


def _fraction(dim: DimOrSweep, inner_angle: Array, angle: Array) -> Array:
    return density.fraction(dim, inner_angle, angle)


def cone_fraction(dim: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The fraction of the sphere's area that lies in a cone.

    It is the integral of sin^(dim−2) θ over [inner_angle, angle], divided by that over [0, π]. It
    underflows to 0 in high dimensions, where `log_cone_fraction` does not.

    Args:
        dim: the ambient dimension, at least 2: a static integer, or a concrete array of them that
            broadcasts with the other arguments.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The fraction, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(jaxcone.cone_fraction(3, math.pi / 3).round(6))
    0.25
    """
    call = check_sweep("cone_fraction", dim=dim, inner_angle=inner_angle, angle=angle)
    return run(_fraction, call, KernelType.NUMBERS, bounds=PROBABILITY)


def _log_fraction(dim: DimOrSweep, inner_angle: Array, angle: Array) -> Array:
    return density.log_fraction(dim, inner_angle, angle)


def log_cone_fraction(dim: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The natural logarithm of `cone_fraction`, accurate far below the range of floats.

    A cone of no width gives -inf, with gradient 0.

    Args:
        dim: the ambient dimension, at least 2: a static integer, or a concrete array of them that
            broadcasts with the other arguments.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The log fraction, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{-jaxcone.log_cone_fraction(500, math.pi / 3) / math.log(2):.1f} bits")
    108.4 bits
    """
    name, kinds = "log_cone_fraction", {"angle": LOG_SCALE_ANGLE}
    call = check_sweep(name, dim=dim, inner_angle=inner_angle, angle=angle, kinds=kinds)
    return run(_log_fraction, call, KernelType.NUMBERS, bounds=LOG_PROBABILITY)


def _needs_logarithm(fraction: Values, dtype: np.dtype) -> bool:
    """Whether it is host data of which this dtype would lose a tiny cap, or a tiny complement."""
    if not is_on_host(fraction) or fraction.itemsize <= dtype.itemsize:
        return False
    tiny_cap = (fraction > 0) & (fraction < float(np.finfo(dtype).tiny))
    return bool((tiny_cap | ((fraction > 0.999) & (fraction < 1))).any())


def angle_from_fraction(dim: Real, fraction: Real) -> Array:
    """The half-angle θ of the cap with cone_fraction(dim, θ) = fraction.

    Above two dimensions the derivative at 0 and 1 is infinite; the gradient there is given as 0.

    Args:
        dim: the ambient dimension, at least 2: a static integer, or a concrete array of them that
            broadcasts with the other arguments.
        fraction: the cap's fraction of the sphere, from 0 to 1; shape (...).

    Returns:
        The half-angle in radians, of the broadcast batch shape and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.degrees(jaxcone.angle_from_fraction(3, 0.25)):.3f}")
    60.000
    """
    call = check_sweep("angle_from_fraction", dim=dim, fraction=fraction, inverse=True)
    if _needs_logarithm(value := call.values["fraction"], call.working_dtype):
        with np.errstate(divide="ignore"):
            return angle_from_log_fraction(dim, np.log(value).astype(call.dtype))
    return run(cap_from_fraction, call, KernelType.NUMBERS, returns_angles=True)


def angle_from_log_fraction(dim: Real, log_fraction: Real) -> Array:
    """The half-angle θ with log_cone_fraction(dim, θ) = log_fraction.

    Args:
        dim: the ambient dimension, at least 2: a static integer, or a concrete array of them that
            broadcasts with the other arguments.
        log_fraction: the natural log of the cap's fraction, from -inf to 0; shape (...).

    Returns:
        The half-angle in radians, of the broadcast batch shape and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.angle_from_log_fraction(2048, -1000.0):.4f}")
    0.6622
    """
    call = check_sweep("angle_from_log_fraction", dim=dim, log_fraction=log_fraction, inverse=True)
    return run(cap_from_log_fraction, call, KernelType.NUMBERS, returns_angles=True)


def log_sphere_area(dim: Real) -> Array:
    """The log surface area of the unit sphere, log(2·π^(dim/2) / Γ(dim/2)).

    Args:
        dim: the ambient dimension, at least 2: a static integer, or a concrete array of them.

    Returns:
        The log area, in `dim`'s shape and JAX's default float dtype.

    Raises:
        ValueError: for an invalid value. See `help(jaxcone)`.

    >>> print(f"{jnp.exp(jaxcone.log_sphere_area(3)) / math.pi:.4f}")
    4.0000
    """
    dims, area = check_dims("log_sphere_area", dim), density.log_total_area
    return jax.device_put(area(dims) if isinstance(dims, int) else np.vectorize(area, "d")(dims))


def _log_lens(dim: int, angle1: Array, angle2: Array, separation: Array) -> Array:
    return log_lens_fraction(dim, angle1, angle2, separation)


def log_intersection_fraction(dim: int, angle1: Real, angle2: Real, separation: Real) -> Array:
    """The log of the fraction of the sphere that lies in both of two caps.

    The fraction is the integral, over the circles of latitude in one cap, of each circle's part in
    the other. Disjoint caps give -inf.

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        angle1: the first cap's half-angle in radians, from 0 to π; shape (...).
        angle2: the same for the second cap.
        separation: the angle between their axes, likewise.

    Returns:
        The log fraction, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> half = math.pi / 2
    >>> print(f"{jnp.exp(jaxcone.log_intersection_fraction(1000, half, half, half)):.4f}")
    0.2500
    """
    name = "log_intersection_fraction"
    call = check(name, angle1=angle1, angle2=angle2, separation=separation, dim=dim)
    return run(_log_lens, call, KernelType.NUMBERS, bounds=LOG_PROBABILITY)
