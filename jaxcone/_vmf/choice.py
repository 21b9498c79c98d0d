"""Choose how to draw the angle."""

import math

import jax.numpy as jnp
from jax import Array

from jaxcone._angle.implicit import AngleDistribution
from jaxcone._types import PyTree
from jaxcone._vectors.cone import Angles
from jaxcone._vmf.fisher import FisherAngle
from jaxcone._vmf.halley import WholeSphereAngle
from jaxcone._vmf.point_mass import collapse
from jaxcone._vmf.truncated import PanelledAngle


def has_closed_form(dim: int) -> bool:
    return dim == 3


def choose_distribution(dim: int, kappa: Array, angles: Angles | None) -> AngleDistribution[PyTree]:
    """The angle's distribution in a cone, or on the whole sphere if `angles` is None."""
    if has_closed_form(dim):
        zero = jnp.zeros((1,) * kappa.ndim, kappa.dtype)
        return FisherAngle(*collapse(kappa, angles or Angles(zero, zero + math.pi)))
    return WholeSphereAngle(kappa) if angles is None else PanelledAngle(*collapse(kappa, angles))
