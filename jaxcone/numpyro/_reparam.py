"""A cone's site in coordinates whose region stays put, however the cone moves."""

import copy
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro.distributions import (
    Distribution,
    ExpandedDistribution,
    Independent,
    MaskedDistribution,
    Normal,
    constraints,
)
from numpyro.distributions.batch_util import promote_batch_shape
from numpyro.infer.reparam import Reparam
from numpyro.primitives import _PYRO_STACK
from scipy import special

from jaxcone._calls.check import check
from jaxcone._calls.kinds import VECTOR
from jaxcone._calls.run import run
from jaxcone._geometry import rotate_to_axis
from jaxcone._layouts.choice import KernelType
from jaxcone._vectors.rotation import rotate_back
from jaxcone._vectors.space import Direction, Space, is_last, times
from jaxcone.numpyro._distribution import UniformCone
from jaxcone.numpyro._support import ConeTransform


def _in_frame_of_axis(space: Space, x: Array, axis: Direction) -> Array:
    """The inverse of `rotate_to_axis`."""
    along = space.dot(x, axis.unit)
    return jnp.where(is_last(x), along[..., None], rotate_back(x - times(along, axis.unit), axis))


class ConeCoordinates(Distribution):
    """The distribution of free vectors that `to_cone` makes uniform in a cone.

    A vector's part across the axis holds the cone's own coordinates, and its part along the axis is
    a spare Gaussian. No frame is then needed, so no seam is crossed as the axis turns. The circle
    has a frame with no seam, and takes the cone's coordinates as they are.
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {}
    pytree_data_fields = ("cone",)
    support = constraints.real_vector

    def __init__(self, cone: UniformCone) -> None:
        self.cone, shape = cone, cone.event_shape
        event_shape = self._transform.inverse_shape(shape)[-1:] if shape == (2,) else shape
        super().__init__(cone.batch_shape, event_shape)

    @property
    def _transform(self) -> ConeTransform:
        return ConeTransform(self.cone.support)

    @property
    def _spare(self) -> Normal:
        """It is as wide as the others, whose squares sum to a harmonic number on average."""
        count = self.cone.event_shape[0] - 1
        return Normal(0.0, math.sqrt((special.digamma(count / 2 + 1) - special.digamma(1)) / count))

    def _split(self, x: Array) -> tuple[Array, Array | float]:
        """The cone's own coordinates, and the log density of the spare one."""
        if self.cone.event_shape == (2,):
            return x, 0.0
        given = check("ConeReparam", x=x, axis=self.cone.axis, kinds={"x": VECTOR}, strict=False)
        turned = run(_in_frame_of_axis, given, KernelType.GEOMETRY, returns_vectors=True)
        return turned[..., :-1], self._spare.log_prob(turned[..., -1])

    def to_cone(self, x: Array) -> Array:
        return self._transform(self._split(x)[0])

    def log_prob(self, value: Array) -> Array:
        own, of_spare = self._split(value)
        return self._transform.log_abs_det_jacobian(own, None) - self.cone.entropy() + of_spare

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        key, spare_key = jax.random.split(key)
        own = self._transform.inv(self.cone.sample(key, sample_shape))
        if self.cone.event_shape == (2,):
            return own
        spare = self._spare.sample(spare_key, (*own.shape[:-1], 1)).astype(own.dtype)
        return rotate_to_axis(jnp.concatenate([own, spare], -1), self.cone.axis)


@promote_batch_shape.register(ConeCoordinates)
def _promote_batch_shape(free: ConeCoordinates) -> ConeCoordinates:
    """NumPyro's `scan` stacks the cone's arguments, and then asks for the batch that they make."""
    promoted = copy.copy(free)
    promoted.cone = promote_batch_shape(free.cone)
    promoted._batch_shape = promoted.cone.batch_shape
    return promoted


def _unwrapped(site: Distribution) -> Distribution:
    is_wrapper = isinstance(site, ExpandedDistribution | Independent | MaskedDistribution)
    return _unwrapped(site.base_dist) if is_wrapper else site


def _wrapped_as(site: Distribution, free: ConeCoordinates) -> Distribution:
    """The coordinates, in whatever wraps the site's cone."""
    if isinstance(site, UniformCone):
        return free
    inner = _wrapped_as(site.base_dist, free)
    if isinstance(site, Independent):
        return inner.to_event(site.reinterpreted_batch_ndims)
    is_masked = isinstance(site, MaskedDistribution)
    return inner.mask(site._mask) if is_masked else inner.expand(site.batch_shape)


class ConeReparam(Reparam):
    """Sample a `UniformCone` site in a fixed region, and map the result into the cone.

    An automatic guide needs this where the cone depends on other latent sites or on parameters.
    The site `name` becomes deterministic, and the new latent site `name_base` is a free vector.

    Returns:
        A reparameteriser, for `numpyro.handlers.reparam`.

    >>> import numpyro
    >>> from jaxcone.numpyro import ConeReparam, UniformCone
    >>> def model():
    ...     numpyro.sample("d", UniformCone([0.0, 0.0, 1.0], 0.3))
    >>> fixed = numpyro.handlers.reparam(model, {"d": ConeReparam()})
    >>> list(numpyro.handlers.trace(numpyro.handlers.seed(fixed, 0)).get_trace())
    ['d_base', 'd']
    """

    def __call__(self, name: str, fn: Distribution, obs: Array | None) -> tuple[None, Array]:
        if not isinstance(cone := _unwrapped(fn), UniformCone):
            raise TypeError(
                f"ConeReparam: {name!r} must be a UniformCone, got {type(cone).__name__}."
            )
        if obs is not None:
            raise ValueError(
                f"ConeReparam: {name!r} is observed, and only a latent site needs it. If it is "
                "drawn in NumPyro's scan, reparameterise the function of one step, not the model."
            )
        free = ConeCoordinates(cone)
        x = numpyro.sample(f"{name}_base", _wrapped_as(fn, free))
        # NUTS takes either number of coordinates, but a guide's must be the model's.
        is_guided = any(isinstance(handler, numpyro.handlers.replay) for handler in _PYRO_STACK)
        if is_guided and jnp.shape(x)[-1:] != free.event_shape == (1,):
            raise ValueError(
                f"ConeReparam: the guide gives {name!r} two coordinates, since it first saw an "
                "`angle` above 3 on a circle, but an angle that is being learned gives it one. Use "
                "NUTS, or sample s from Uniform(-1, 1) and turn the axis by s * angle."
            )
        return None, free.to_cone(x)
