"""Draws of the von Mises–Fisher law."""

import math

from jax import Array
from jax.typing import DTypeLike

from jaxcone._angle.vmf.law import choose_law, has_closed_form
from jaxcone._calls.call import Call
from jaxcone._calls.given import given_concentration, given_confinement, optional_axis
from jaxcone._calls.options import ShapeLike
from jaxcone._calls.sharding import OutSharding
from jaxcone._random.stream import Stream
from jaxcone._sampler.layout import Layout
from jaxcone._sampler.recipe import sample_rows
from jaxcone._types import Real
from jaxcone._vectors.cone import Angles
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.space import Vector


def _sample(
    space: Layout, stream: Stream, axis: Direction | None, kappa: Array, angles: Angles | None
) -> Vector:
    return sample_rows(space, stream, axis, choose_law(space.dim, kappa, angles))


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
    given = optional_axis(name, axis, dim) + given_concentration(concentration)
    call = Call(name, given + given_confinement(angle, inner_angle), dim=dim, dtype=dtype)
    return call.sample(_sample, key, shape, out_sharding, iterates=not has_closed_form(call.dim))
