"""Draws of the von Mises–Fisher distribution."""

import math

from jax import Array
from jax.typing import DTypeLike

from jaxcone._angle.implicit import Polar
from jaxcone._calls.check import check, optional_axis, optional_band, with_complement
from jaxcone._calls.kinds import CUBE_POINT
from jaxcone._calls.options import ShapeLike
from jaxcone._calls.run import UNIT, draw, run
from jaxcone._calls.sharding import OutSharding
from jaxcone._layouts.cube import from_cube
from jaxcone._layouts.recipe import Layout, sample_rows
from jaxcone._math.random import Level, Stream, make_level
from jaxcone._math.trigonometry import sincos_0_to_pi
from jaxcone._types import Real
from jaxcone._vectors.cone import Angles, optional_angles
from jaxcone._vectors.space import Direction, Space, Vector
from jaxcone._vmf import cumulative
from jaxcone._vmf.choice import choose_distribution, has_closed_form
from jaxcone._vmf.point_mass import collapse


def _sample(
    space: Layout,
    stream: Stream,
    concentration: Array,
    axis: Direction | None = None,
    inner_angle: Array | None = None,
    angle: Array | None = None,
) -> Vector:
    distribution = choose_distribution(
        space.dim, concentration, optional_angles(inner_angle, angle)
    )
    return sample_rows(space, stream, axis, distribution)


def sample(
    key: Array,
    axis: Real | None,
    concentration: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    angle: Real = math.pi,
    inner_angle: Real = 0.0,
    dim: int | None = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw unit vectors with density ∝ exp(concentration·cos θ), at the angle θ from `axis`.

    It is differentiable in the axis, the concentration and the angles, and the gradient of a mean
    over samples is unbiased.

    Args:
        key: one PRNG key, typed or legacy.
        axis: shape (..., dim), finite and not zero. None means the last coordinate axis, and needs
            `dim`.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        shape: the whole batch shape, without `dim`. The parameters broadcast to it; None is their
            own.
        dtype: the result's float dtype. None promotes it from the arguments.
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).
        dim: the ambient dimension. If `axis` is given too, they must agree.
        out_sharding: the result's sharding, as in `jax.random`.

    Returns:
        Unit vectors of shape `shape + (dim,)`, in `dtype`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = jaxcone.vmf.sample(jax.random.key(0), jnp.eye(512)[0], 1000.0, (4096,))
    >>> print(f"{x[:, 0].mean():.2f}")
    0.78
    """
    name = "vmf.sample"
    about, band = optional_axis(name, axis, dim), optional_band(inner_angle, angle)
    arguments = check(name, **about, concentration=concentration, **band, dim=dim, dtype=dtype)
    iterates = not has_closed_form(arguments.dim)
    return draw(
        _sample, arguments, key, shape, out_sharding=out_sharding, bounds=UNIT, iterates=iterates
    )


def _from_uniform(
    space: Space,
    u: Array,
    axis: Direction,
    concentration: Array,
    inner_angle: Array,
    angle: Array,
    complement: Array | None = None,
) -> Array:
    kappa, angles = collapse(concentration, Angles(inner_angle, angle))

    def angle_at(level: Level) -> Polar:
        (theta,) = space.set_apart([cumulative.quantile(space.dim, level, kappa, angles)])
        return Polar(theta, *sincos_0_to_pi(theta))

    return from_cube(space, make_level(u, complement), axis, angle_at)


def from_uniform(
    u: Real, axis: Real, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """Map points of the cube [0, 1]^(dim−1) to von Mises–Fisher draws, for quasi-Monte Carlo.

    It reads u as `cone_from_uniform` does. The angle from the axis is angle_quantile(u[..., 0]),
    and the other coordinates choose the direction around it. In two dimensions u runs along the
    arc, with the axis at 1/2. The map is differentiable in all its arguments. Only in three
    dimensions has the quantile a closed form; in others `sample` is far faster. Points reach 1 by
    rounding, so a level of 1 is taken as the nearest one below it.

    Args:
        u: points of the cube, from 0 to 1; shape (..., dim − 1).
        axis: shape (..., dim), finite and not zero. Its length does not count.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        Unit vectors, of shape (..., dim) and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = jaxcone.vmf.from_uniform([0.5, 0.0], [0, 0, 1], 50.0)
    >>> print(f"{x[2]:.4f} {1 + math.log(0.5) / 50:.4f}")
    0.9861 0.9861
    """
    arguments = check(
        "vmf.from_uniform",
        u=u,
        axis=axis,
        concentration=concentration,
        inner_angle=inner_angle,
        angle=angle,
        kinds={"u": CUBE_POINT},
    )
    return run(_from_uniform, with_complement(arguments, "u"), returns_vectors=True, bounds=UNIT)
