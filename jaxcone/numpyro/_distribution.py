"""The distribution and its KL divergence."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import Distribution, constraints, kl_divergence
from numpyro.distributions.util import validate_sample

from jaxcone._angle.density import log_fraction, log_total_area
from jaxcone._angle.moments import mean_cos, variances
from jaxcone._api.distribution import log_prob
from jaxcone._api.sampling import sample_cone
from jaxcone._calls.call import Call, cone
from jaxcone._calls.values import LARGEST_ANGLE, Inputs, Real
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.membership import widen
from jaxcone._vectors.separation import separate_rows
from jaxcone.numpyro._support import ConeConstraint


def _mean(dim: int, axis: Direction, lo: Array, hi: Array) -> Array:
    return mean_cos(dim, lo, hi)[..., None] * axis.unit


def _variance(dim: int, axis: Direction, lo: Array, hi: Array) -> Array:
    along, across = (variance[..., None] for variance in variances(dim, lo, hi))
    return along * axis.unit**2 + across * jnp.maximum(1 - axis.unit**2, 0)


def _entropy(dim: int, axis: Direction, lo: Array, hi: Array) -> Array:
    return log_fraction(dim, lo, hi) + log_total_area(dim)


class UniformCone(Distribution):
    """The uniform law on the unit vectors between `inner_angle` and `angle` from `axis`.

    The arguments are those of `jaxcone.sample_cone`. The batch shape is their broadcast shape, and
    the event shape is (dim,). Densities and the entropy are with respect to surface measure.
    Samples are reparameterised in all three arguments, and NUTS and the automatic guides work
    with no set-up.

    >>> from jaxcone.numpyro import UniformCone
    >>> hemisphere = UniformCone([0.0, 0.0, 1.0], math.pi / 2)
    >>> print(hemisphere.sample(jax.random.key(0), (5,)).shape, hemisphere.mean.round(3))
    (5, 3) [0.  0.  0.5]
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "axis": constraints.real_vector,
        "angle": constraints.interval(0.0, LARGEST_ANGLE),
        "inner_angle": constraints.interval(0.0, LARGEST_ANGLE),
    }
    reparametrized_params: ClassVar[list[str]] = ["axis", "angle", "inner_angle"]

    def __init__(
        self,
        axis: Real,
        angle: Real,
        inner_angle: Real = 0.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        call = Call("UniformCone", cone(axis, angle, inner_angle))
        self.axis, self.angle, self.inner_angle = (
            jnp.asarray(call.arrays[name]) for name in self.arg_constraints
        )
        super().__init__(call.batch_shape, (call.dim,), validate_args=validate_args)

    def _inputs(self) -> Inputs:
        return cone(self.axis, self.angle, self.inner_angle)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> ConeConstraint:
        return ConeConstraint(self.axis, self.angle, self.inner_angle)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = (*sample_shape, *self.batch_shape)
        return sample_cone(key, self.axis, self.angle, shape, inner_angle=self.inner_angle)

    @validate_sample
    def log_prob(self, value: Real) -> Array:
        return log_prob(value, self.axis, self.angle, inner_angle=self.inner_angle)

    @property
    def mean(self) -> Array:
        return Call("UniformCone.mean", self._inputs()).evaluate(_mean, vector=True)

    @property
    def variance(self) -> Array:
        return Call("UniformCone.variance", self._inputs()).evaluate(_variance, vector=True)

    def entropy(self) -> Array:
        return Call("UniformCone.entropy", self._inputs()).evaluate(_entropy)


def _divergence(
    dim: int, axis: Direction, lo: Array, hi: Array, q_axis: Direction, q_lo: Array, q_hi: Array
) -> Array:
    apart = lax.stop_gradient(separate_rows(axis, q_axis).angle)
    nearest = jnp.maximum(jnp.maximum(lo - apart, apart - hi), 0)
    furthest = jnp.minimum(jnp.minimum(apart + hi, 2 * math.pi - apart - lo), math.pi)
    wide_lo, wide_hi = widen(q_axis, q_lo, q_hi, hi.dtype)
    within = (wide_lo <= nearest) & (furthest <= wide_hi)
    # A rim within a rim is the same rim.
    gap = jnp.where(q_hi > q_lo, log_fraction(dim, q_lo, q_hi), 0)
    gap -= jnp.where(q_hi > q_lo, log_fraction(dim, lo, hi), 0)
    return jnp.where(within, gap, jnp.inf)


@kl_divergence.register(UniformCone, UniformCone)
def _kl_divergence(p: UniformCone, q: UniformCone) -> Array:
    """The log of q's area over p's if p lies within q, and infinite otherwise."""
    inputs = p._inputs() | {f"q.{name}": value for name, value in q._inputs().items()}
    return Call("kl_divergence", inputs).evaluate(_divergence)
