"""The von Mises–Fisher distribution and its KL divergence."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, constraints, kl_divergence
from numpyro.distributions.util import validate_sample

from jaxcone import vmf
from jaxcone._calls.check import Call, check
from jaxcone._calls.run import checked_arrays, run
from jaxcone._layouts.choice import KernelType
from jaxcone._types import Real, Shape
from jaxcone._vectors.space import Direction, Space, coordinate_variances, times
from jaxcone._vmf.point_mass import split_infinite
from jaxcone._vmf.sphere import mean_cos, variance_across, variance_along
from jaxcone.numpyro._distribution import UniformCone
from jaxcone.numpyro._sphere import SphereConstraint
from jaxcone.numpyro._support import allowing_validation


def _mean(space: Space, axis: Direction, concentration: Array) -> Array:
    infinite, kappa = split_infinite(concentration)
    return times(jnp.where(infinite, 1, mean_cos(space.dim, kappa)), axis.unit)


def _variance(space: Space, axis: Direction, concentration: Array) -> Array:
    infinite, kappa = split_infinite(concentration)
    along, across = variance_along(space.dim, kappa), variance_across(space.dim, kappa)
    return jnp.where(infinite[..., None], 0, coordinate_variances(axis, along, across))


class VonMisesFisher(Distribution):
    """The distribution on the whole sphere with density ∝ exp(concentration·cos θ) about `axis`.

    Densities and the entropy are with respect to surface measure. Samples are reparameterised in
    both arguments. NUTS and `AutoNormal` need no set-up, and at concentration 0 this is the prior
    to use for a direction that may point anywhere.

    Args:
        axis: shape (..., dim), finite and not zero. Its length does not count.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        validate_args: whether invalid values raise here, and `log_prob` checks the support. None is
            NumPyro's setting.

    Returns:
        A distribution with the broadcast batch shape, and event shape (dim,).

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> from jaxcone.numpyro import VonMisesFisher
    >>> prior = VonMisesFisher([0.0, 0.0, 1.0], 10.0)
    >>> print(prior.sample(jax.random.key(0), (5,)).shape, f"{prior.mean[2]:.4f}")
    (5, 3) 0.9000
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
        "axis": constraints.real_vector,
        "concentration": constraints.nonnegative,
    }
    reparametrized_params: ClassVar[list[str]] = ["axis", "concentration"]
    support = SphereConstraint()

    def __init__(
        self, axis: Real, concentration: Real, *, validate_args: bool | None = None
    ) -> None:
        strict = self._validate_args if validate_args is None else validate_args
        call = check("VonMisesFisher", axis=axis, concentration=concentration, strict=strict)
        self.axis, self.concentration = checked_arrays(call)
        with allowing_validation():
            super().__init__(call.batch_shape, (call.dim,), validate_args=validate_args)

    def _check(self) -> Call:
        return check("VonMisesFisher", axis=self.axis, concentration=self.concentration)

    @staticmethod
    def infer_shapes(axis: Shape, concentration: Shape) -> tuple[Shape, Shape]:
        return jnp.broadcast_shapes(axis[:-1], concentration), axis[-1:]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return vmf.sample(key, self.axis, self.concentration, (*sample_shape, *self.batch_shape))

    @validate_sample
    def log_prob(self, value: Real) -> Array:
        return vmf.log_prob(value, self.axis, self.concentration)

    @property
    def mean(self) -> Array:
        return run(_mean, self._check(), KernelType.GEOMETRY, returns_vectors=True)

    @property
    def variance(self) -> Array:
        given = self._check()
        return run(
            _variance,
            given,
            KernelType.GEOMETRY,
            returns_vectors=True,
            out_dtypes=(given.working_dtype,),
        )

    def entropy(self) -> Array:
        return jnp.broadcast_to(
            vmf.entropy(self.event_shape[0], self.concentration), self.batch_shape
        )


@kl_divergence.register(VonMisesFisher, VonMisesFisher)
def _kl_divergence(p: VonMisesFisher, q: VonMisesFisher) -> Array:
    return vmf.kl_divergence(p.axis, p.concentration, q.axis, q.concentration)


@kl_divergence.register(VonMisesFisher, UniformCone)
def _kl_divergence_from_cone(p: VonMisesFisher, q: UniformCone) -> Array:
    """Infinite unless the cone is the whole sphere, since p has mass everywhere."""
    value = vmf.kl_divergence(p.axis, p.concentration, q.axis, 0.0)
    is_whole = (q.inner_angle <= 0) & (q.angle >= math.pi)
    return jnp.where(is_whole | jnp.isnan(value), value, jnp.inf)
