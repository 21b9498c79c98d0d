"""Draws of the von Mises–Fisher law."""

import math

from jax import Array
from jax.typing import DTypeLike

from jaxcone._angle.vmf.law import choose_law, has_closed_form
from jaxcone._calls.check import check, optional_axis, optional_band
from jaxcone._calls.options import ShapeLike
from jaxcone._calls.run import draw
from jaxcone._calls.sharding import OutSharding
from jaxcone._random.stream import Stream
from jaxcone._sampler.layout import Layout
from jaxcone._sampler.recipe import sample_rows
from jaxcone._types import Real
from jaxcone._vectors.cone import optional_angles
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.space import Vector


def _sample(
    space: Layout,
    stream: Stream,
    concentration: Array,
    axis: Direction | None = None,
    inner_angle: Array | None = None,
    angle: Array | None = None,
) -> Vector:
    law = choose_law(space.dim, concentration, optional_angles(inner_angle, angle))
    return sample_rows(space, stream, axis, law)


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

    `concentration` has shape (...), and the other arguments are those of `jaxcone.sample_cone`.
    The result has shape `shape + (dim,)`. It is differentiable in the axis, the concentration and
    the angles, and the gradient of a mean over samples is unbiased.

    >>> x = jaxcone.vmf.sample(jax.random.key(0), jnp.eye(512)[0], 1000.0, (4096,))
    >>> print(f"{x[:, 0].mean():.2f}")
    0.78
    """
    name = "vmf.sample"
    about, band = optional_axis(name, axis, dim), optional_band(inner_angle, angle)
    arguments = check(name, **about, concentration=concentration, **band, dim=dim, dtype=dtype)
    iterates = not has_closed_form(arguments.dim)
    return draw(_sample, arguments, key, shape, out_sharding=out_sharding, iterates=iterates)
