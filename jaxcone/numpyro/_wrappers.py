"""NumPyro's wrappers of a distribution, in forms that keep a cone's support in sight.

NumPyro rebuilds a site's transform for each posterior sample only if its support is an interval.
Its own `to_event` hides that, and would map every sample into the first cone that it saw.
"""

from collections.abc import Sequence

import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import IndependentTransform, biject_to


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
