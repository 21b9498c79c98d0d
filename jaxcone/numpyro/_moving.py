"""Keep NumPyro right about a cone that moves with other sites.

An automatic guide keeps the transform of its first trace, and would fit a wrong posterior in
silence. Its draws then fall outside the model's cone, and make the loss infinite. There the
gradient is NaN, so that no plausible fit is left.

An error is more helpful, where one can be had. NumPyro usually hands the very array that the guide
made to the model's `log_prob`. So a transform into a fixed cone notes its result, and a cone that
is being learned refuses to score that array.

NumPyro rebuilds a site's transform for each posterior sample only if its support is an interval.
Its own `to_event` hides that, and would map every sample into the first cone that it saw.
"""

import weakref
from collections.abc import Sequence
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import IndependentTransform, biject_to
from numpyro.primitives import _PYRO_STACK

from jaxcone._calls.arrays import is_traced
from jaxcone._calls.options import FLOAT_DTYPES
from jaxcone._types import PyTree

Parameters = tuple[Array, Array, Array]
# A tracer cannot be hashed, so each point is filed under its id for as long as it lives.
_from_fixed_cones: weakref.WeakValueDictionary[int, Array] = weakref.WeakValueDictionary()


def note_point(point: Array, cone: Parameters) -> Array:
    """Return the point, which a transform has just mapped into this cone."""
    if is_traced(point) and not any(map(is_traced, cone)):
        _from_fixed_cones[id(point)] = point
    return point


@jax.custom_jvp
def _fixed(cone: Parameters) -> Parameters:
    return cone


@_fixed.defjvp
def _refuse(*_: object) -> NoReturn:
    raise ValueError(
        "UniformCone: this cone depends on a latent site or a parameter, but the guide draws from "
        "a fixed one, as an automatic guide does. Wrap the model, for the cone's site `name`: "
        "numpyro.handlers.reparam(model, {name: jaxcone.numpyro.ConeReparam()}). Under NumPyro's "
        "scan, wrap the function of one step."
    )


def guard_cone(cone: Parameters, point: object) -> Parameters:
    """The cone that is to score a point. Only the first to do so is that of the point's site."""
    # Sites are scored after their model has returned, so inside a handler the model is asking.
    if _PYRO_STACK or _from_fixed_cones.pop(id(point), None) is None:
        return cone
    return _fixed(cone)


def nan_gradient_outside(log_density: Array, vectors: list[PyTree], angles: list[Array]) -> Array:
    """The log density. Where it is −inf and reaches a loss, the gradient in the others is NaN."""
    vectors, angles = (
        [x for x in own if is_traced(x) and x.dtype in FLOAT_DTYPES] for own in (vectors, angles)
    )
    return _nan_gradient_outside(log_density, vectors, angles)


@jax.custom_jvp
def _nan_gradient_outside(log_density: Array, vectors: list[Array], angles: list[Array]) -> Array:
    return log_density


@_nan_gradient_outside.defjvp
def _nan_gradient_outside_jvp(
    primals: tuple[Array, list[Array], list[Array]],
    tangents: tuple[Array, list[Array], list[Array]],
) -> tuple[Array, Array]:
    log_density, (d_log_density, vectors, angles) = _nan_gradient_outside(*primals), tangents
    large = jnp.where(jnp.isneginf(log_density), jnp.finfo(log_density.dtype).max, 0)
    zeros = [*((0 * x).sum(-1) for x in vectors), *(0 * x for x in angles)]
    for zero in zeros:
        # This adds 0. Transposed, it takes any cotangent but 0 to infinity, and then times 0. So a
        # masked point, or one that another component of a mixture holds, spoils nothing.
        zero = jnp.broadcast_to(zero.astype(d_log_density.dtype), d_log_density.shape)
        d_log_density += zero * large * large
    return log_density, d_log_density


class ConesConstraint(constraints.independent, constraints.interval):
    """Several cones as one event. It is an interval for the reason that `ConeConstraint` is."""

    base_constraint: constraints.Constraint
    reinterpreted_batch_ndims: int

    def __init__(self, base_constraint: constraints.Constraint, ndims: int) -> None:
        if isinstance(base_constraint, ConesConstraint):
            ndims += base_constraint.reinterpreted_batch_ndims
            base_constraint = base_constraint.base_constraint
        self.base_constraint, self.reinterpreted_batch_ndims = base_constraint, ndims

    @property
    def lower_bound(self) -> Array:
        return self.base_constraint.lower_bound

    @property
    def upper_bound(self) -> Array:
        return self.base_constraint.upper_bound


@biject_to.register(ConesConstraint)
def _transform(support: ConesConstraint) -> IndependentTransform:
    return IndependentTransform(
        biject_to(support.base_constraint), support.reinterpreted_batch_ndims
    )


class OfCones(dist.Distribution):
    """A distribution whose wrappers are those below."""

    def expand(self, batch_shape: Sequence[int]) -> dist.Distribution:
        return (
            self if tuple(batch_shape) == self.batch_shape else Expanded(self, tuple(batch_shape))
        )

    def mask(self, mask: Array | bool) -> dist.Distribution:
        return self if mask is True else Masked(self, mask)

    def to_event(self, reinterpreted_batch_ndims: int | None = None) -> dist.Distribution:
        ndims = reinterpreted_batch_ndims
        ndims = len(self.batch_shape) if ndims is None else ndims
        return Independent(self, ndims) if ndims else self


class Expanded(OfCones, dist.ExpandedDistribution):
    pass


class Masked(OfCones, dist.MaskedDistribution):
    pass


class Independent(OfCones, dist.Independent):
    @property
    def support(self) -> ConesConstraint:
        return ConesConstraint(self.base_dist.support, self.reinterpreted_batch_ndims)
