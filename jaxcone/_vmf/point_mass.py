"""An infinite concentration, which puts all the mass at the cone's inner angle."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._angle.density import log_total_area
from jaxcone._vectors.cone import Angles, largest_slack


def split_infinite(kappa: Array) -> tuple[Array, Array]:
    """Where κ is infinite, and κ with a harmless value there."""
    infinite = kappa == jnp.inf
    return infinite, jnp.where(infinite, 1, kappa)


def collapse(kappa: Array, angles: Angles) -> tuple[Array, Angles]:
    """The same distribution, with a finite concentration."""
    infinite, kappa = split_infinite(kappa)
    return kappa, Angles(angles.lo, jnp.where(infinite, angles.lo, angles.hi))


def is_on_axis(versine: Array, precision: np.dtype) -> Array:
    """Whether a point of dtype `precision` is on the axis, but for rounding."""
    return versine <= largest_slack(precision) ** 2 / 2


def log_density(dim: int, versine: Array, precision: np.dtype) -> Array:
    """The uniform log density on the cap that rounding cannot tell from the axis."""
    slack = largest_slack(precision)
    log_area = log_total_area(dim - 1) + (dim - 1) * math.log(math.sin(slack)) - math.log(dim - 1)
    return jnp.where(is_on_axis(versine, precision), -log_area, jnp.full_like(versine, -jnp.inf))
