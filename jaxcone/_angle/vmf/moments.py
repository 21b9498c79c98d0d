"""The normaliser, mean and entropy of the law in a cone, by the profile's quadrature."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcone._angle.density import log_total_area
from jaxcone._angle.vmf.profile import PANELS, Point, Profile, make_profile
from jaxcone._math.derivatives import with_slope
from jaxcone._math.floats import divide
from jaxcone._math.logarithms import log
from jaxcone._math.trigonometry import log_sin_0_to_pi, sin_versine_within_pi, sincos_0_to_pi
from jaxcone._vectors.cone import Angles


class Summary(NamedTuple):
    angles: Angles
    profile: Profile
    # The nodes' heights are scaled to sum to 1.
    nodes: Point
    mean_height: Array
    mean_delta_cos: Array

    def mean(self, values: Array) -> Array:
        """The expectation of a function, from its values at the nodes."""
        return (self.nodes.height * values).sum((0, 1))

    @property
    def deviations(self) -> Array:
        """cos θ − E[cos θ] at the nodes."""
        return self.nodes.delta_cos - self.mean_delta_cos[None, None]

    @property
    def mean_sin_squared(self) -> Array:
        return self.mean((self.profile.sin[None, None] + self.nodes.delta_sin) ** 2)

    @property
    def log_mass(self) -> Array:
        """log ∫ exp(κ·(cos θ − cos mode)) dS."""
        dim, mode = self.profile.dim, self.profile.mode
        power = (dim - 2.0) * log_sin_0_to_pi(mode) if dim > 2 else 0
        return log_total_area(dim - 1) + power + log(self.mean_height * self.profile.width)


@jax.jit
def summarise(dim: int, concentration: Array, angles: Angles) -> Summary:
    profile = make_profile(dim, concentration, angles)
    nodes = profile.panel_nodes()
    total = nodes.height.sum((0, 1))
    nodes = nodes._replace(height=nodes.height * divide(1.0, total)[None, None])
    mean_delta_cos = (nodes.height * nodes.delta_cos).sum((0, 1))
    return Summary(angles, profile, nodes, total / PANELS, mean_delta_cos)


def log_normalizer(law: Summary) -> Array:
    return law.log_mass + law.profile.concentration * law.profile.cos


def entropy(law: Summary) -> Array:
    return law.log_mass - law.profile.concentration * law.mean_delta_cos


def mean_cos(law: Summary) -> Array:
    profile, direct = law.profile, law.profile.cos + law.mean_delta_cos

    def flux(edge: Array, offset: Array) -> Array:
        sin = jnp.where(edge < math.pi, sincos_0_to_pi(edge)[0], 0)
        return divide(sin * profile.at(offset).height, law.mean_height * profile.width)

    # Where the mean is small, the two sides of the mode cancel in `direct`, but not by parts:
    # (dim − 1)·E[cos θ] = κ·E[sin²θ] + [sin θ·f(θ)] from lo to hi.
    pull = profile.concentration * law.mean_sin_squared + flux(law.angles.hi, profile.stop)
    push, count = flux(law.angles.lo, profile.start), profile.dim - 1.0
    cancels = pull + push < count * (law.mean(abs(law.deviations)) - abs(direct))
    return with_slope(jnp.where(cancels, (pull - push) / count, direct), direct)


def log_density(law: Summary, versine: Array) -> Array:
    """The log density, for surface measure, at a point with this 1 − cos θ."""
    peak = sin_versine_within_pi(law.profile.mode)[1]
    return law.profile.concentration * (peak - versine) - law.log_mass
