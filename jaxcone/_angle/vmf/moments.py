"""The normaliser, mean and entropy of the distribution in a cone, by the profile's quadrature."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.density import log_total_area
from jaxcone._angle.vmf.profile import PANELS, Point, Profile, add_nodes, make_profile
from jaxcone._math.compiling import Terms, sum_terms
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, tiny
from jaxcone._math.logarithms import log
from jaxcone._math.trigonometry import log_sin_0_to_pi, sin_versine_within_pi, sincos_0_to_pi
from jaxcone._vectors.cone import Angles


class Summary(NamedTuple):
    angles: Angles
    profile: Profile
    mean_height: Array
    mean_delta_cos: Array

    def means(self, functions: Callable[[Point], Terms]) -> Terms:
        """The expectations of some functions of the angle."""
        return _average(self.profile, functions)[1:]

    @property
    def log_mass(self) -> Array:
        """log ∫ exp(κ·(cos θ − cos mode)) dS."""
        dim, mode = self.profile.dim, self.profile.mode
        power = (dim - 2.0) * log_sin_0_to_pi(mode) if dim > 2 else 0
        return log_total_area(dim - 1) + power + log(self.mean_height * self.profile.width)


def _average(profile: Profile, functions: Callable[[Point], Terms]) -> Terms:
    """The mean height, and then the expectation of each function."""
    width = profile.width / PANELS

    def over_panel(index: Array) -> Terms:
        nodes = profile.nodes(profile.start + index * width, width)
        return add_nodes(nodes.height), *(add_nodes(nodes.height * x) for x in functions(nodes))

    total, *sums = sum_terms(over_panel, np.arange(PANELS, dtype=width.dtype))
    return total / PANELS, *(divide(x, total) for x in sums)


@jax.jit
def summarise(dim: int, concentration: Array, angles: Angles) -> Summary:
    profile = make_profile(dim, concentration, angles)
    return Summary(angles, profile, *_average(profile, lambda point: (point.delta_cos,)))


@jax.jit
def summarise_from_edge(dim: int, concentration: Array, angles: Angles) -> Summary:
    """`summarise`, but where all the mass is pressed against one edge, the mode moves with it.

    The quadrature then stays in place, and second derivatives in that edge do not cancel.
    """
    profile, (lo, hi) = make_profile(dim, concentration, angles), angles
    at_lo = (profile.mode == lo) & (profile.stop < hi - lo)
    at_hi = (profile.mode == hi) & (profile.start > lo - hi)
    # Nearer a pole than this, the derivative of 1/sin would overflow.
    follows = (at_lo | at_hi) & (profile.sin > tiny(hi) ** 0.25)
    mode = with_gradient(profile.mode, jnp.where(follows, jnp.where(at_lo, lo, hi), 0))
    ends = (jnp.where(follows, lax.stop_gradient(x), x) for x in (profile.start, profile.stop))
    sin, cos = (
        jnp.where(follows, moving, fixed)
        for moving, fixed in zip(sincos_0_to_pi(mode), (profile.sin, profile.cos), strict=True)
    )
    profile = Profile(dim, profile.concentration, mode, sin, cos, *ends)
    return Summary(angles, profile, *_average(profile, lambda point: (point.delta_cos,)))


def log_normalizer(summary: Summary) -> Array:
    return summary.log_mass + summary.profile.concentration * summary.profile.cos


def entropy(summary: Summary) -> Array:
    return summary.log_mass - summary.profile.concentration * summary.mean_delta_cos


def mean_cos(summary: Summary) -> Array:
    profile, direct = summary.profile, summary.profile.cos + summary.mean_delta_cos

    def flux(edge: Array, offset: Array) -> Array:
        sin = jnp.where(edge < math.pi, sincos_0_to_pi(edge)[0], 0)
        return divide(sin * profile.at(offset).height, summary.mean_height * profile.width)

    def spreads(point: Point) -> Terms:
        return (profile.sin[None] + point.delta_sin) ** 2, abs(
            point.delta_cos - summary.mean_delta_cos[None]
        )

    mean_sin_squared, mean_deviation = summary.means(spreads)
    # Where the mean is small, the two sides of the mode cancel in `direct`, but not by parts:
    # (dim − 1)·E[cos θ] = κ·E[sin²θ] + [sin θ·f(θ)] from lo to hi.
    pull = profile.concentration * mean_sin_squared + flux(summary.angles.hi, profile.stop)
    push, count = flux(summary.angles.lo, profile.start), profile.dim - 1.0
    cancels = pull + push < count * (mean_deviation - abs(direct))
    return with_gradient(jnp.where(cancels, (pull - push) / count, direct), direct)


def log_density(summary: Summary, versine: Array) -> Array:
    """The log density, for surface measure, at a point with this 1 − cos θ."""
    peak = sin_versine_within_pi(summary.profile.mode)[1]
    return summary.profile.concentration * (peak - versine) - summary.log_mass
