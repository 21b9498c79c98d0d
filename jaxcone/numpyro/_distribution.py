"""The uniform distribution on a cone, and its KL divergence."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import constraints, kl_divergence
from numpyro.distributions.util import validate_sample

from jaxcone._angle.density import log_area, log_fraction
from jaxcone._angle.moments import mean_cos, variances
from jaxcone._calls.check import Call, check
from jaxcone._calls.kinds import LARGEST_ANGLE
from jaxcone._calls.run import checked_arrays, run
from jaxcone._cone import log_prob, sample_cone
from jaxcone._layouts.choice import KernelType
from jaxcone._types import Real, Shape
from jaxcone._vectors.cone import Angles, Cone, widen_no_grad
from jaxcone._vectors.separation import angle_apart
from jaxcone._vectors.space import Direction, Space, coordinate_variances
from jaxcone.numpyro._moving import OfCones, guard_cone, nan_gradient_outside
from jaxcone.numpyro._support import ConeConstraint, allowing_validation


def _mean(space: Space, axis: Direction, inner_angle: Array, angle: Array) -> Array:
    return mean_cos(space.dim, Angles(inner_angle, angle))[..., None] * axis.unit


def _variance(space: Space, axis: Direction, inner_angle: Array, angle: Array) -> Array:
    return coordinate_variances(axis, *variances(space.dim, Angles(inner_angle, angle)))


def _entropy(space: Space, axis: Direction, inner_angle: Array, angle: Array) -> Array:
    return log_area(space.dim, inner_angle, angle)


class UniformCone(OfCones):
    """The uniform distribution on the unit vectors between `inner_angle` and `angle` from `axis`.

    Densities and the entropy are with respect to surface measure. Samples are reparameterised in
    all three arguments. NUTS needs no set-up. An automatic guide needs `ConeReparam` if the cone
    depends on other latent sites or on parameters. Without it the fit raises an error, or ends in
    NaN: where `log_prob` is -inf and that reaches a loss, its gradient is NaN.

    Args:
        axis: shape (..., dim), finite and not zero. Its length does not count.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).
        validate_args: whether invalid values raise here, and `log_prob` checks the support. None is
            NumPyro's setting.

    Returns:
        A distribution with the broadcast batch shape, and event shape (dim,).

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> from jaxcone.numpyro import UniformCone
    >>> hemisphere = UniformCone([0.0, 0.0, 1.0], math.pi / 2)
    >>> print(hemisphere.sample(jax.random.key(0), (5,)).shape, hemisphere.mean.round(3))
    (5, 3) [0.  0.  0.5]
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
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
        strict = self._validate_args if validate_args is None else validate_args
        call = check("UniformCone", axis=axis, inner_angle=inner_angle, angle=angle, strict=strict)
        self.axis, self.inner_angle, self.angle = checked_arrays(call)
        with allowing_validation():
            super().__init__(call.batch_shape, (call.dim,), validate_args=validate_args)

    @staticmethod
    def infer_shapes(axis: Shape, angle: Shape, inner_angle: Shape = ()) -> tuple[Shape, Shape]:
        return jnp.broadcast_shapes(axis[:-1], angle, inner_angle), axis[-1:]

    def _check(self, method: str) -> Call:
        name = f"UniformCone.{method}"
        return check(name, axis=self.axis, inner_angle=self.inner_angle, angle=self.angle)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> ConeConstraint:
        return ConeConstraint(self.axis, self.angle, self.inner_angle)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = (*sample_shape, *self.batch_shape)
        return sample_cone(key, self.axis, self.angle, shape, inner_angle=self.inner_angle)

    def log_prob(self, value: Real) -> Array:
        # This stands outside the validation, which gives a point beyond the support no cotangent.
        vectors, angles = [self.axis, value], [self.angle, self.inner_angle]
        return nan_gradient_outside(self._validated_log_prob(value), vectors, angles)

    @validate_sample
    def _validated_log_prob(self, value: Real) -> Array:
        axis, angle, inner_angle = guard_cone((self.axis, self.angle, self.inner_angle), value)
        return log_prob(value, axis, angle, inner_angle=inner_angle)

    @property
    def mean(self) -> Array:
        return run(_mean, self._check("mean"), KernelType.GEOMETRY, returns_vectors=True)

    @property
    def variance(self) -> Array:
        given = self._check("variance")
        return run(
            _variance,
            given,
            KernelType.GEOMETRY,
            returns_vectors=True,
            out_dtypes=(given.working_dtype,),
        )

    def entropy(self) -> Array:
        return run(_entropy, self._check("entropy"), KernelType.GEOMETRY)


def _divergence(
    space: Space,
    axis: Direction,
    inner_angle: Array,
    angle: Array,
    axis_q: Direction,
    inner_angle_q: Array,
    angle_q: Array,
) -> Array:
    p, q = Cone(axis, Angles(inner_angle, angle)), Cone(axis_q, Angles(inner_angle_q, angle_q))
    dim, (lo, hi), (q_lo, q_hi) = space.dim, p.angles, q.angles
    apart = lax.stop_gradient(angle_apart(space, p.axis, q.axis))
    nearest = jnp.maximum(jnp.maximum(lo - apart, apart - hi), 0)
    furthest = jnp.minimum(jnp.minimum(apart + hi, 2 * math.pi - apart - lo), math.pi)
    wide_lo, wide_hi = widen_no_grad(space, q, hi.dtype)
    within = (wide_lo <= nearest) & (furthest <= wide_hi)
    # A rim within a rim is the same rim.
    gap = jnp.where(q.angles.have_width, log_fraction(dim, q_lo, q_hi), 0)
    gap -= jnp.where(q.angles.have_width, log_fraction(dim, lo, hi), 0)
    return jnp.where(within, gap, jnp.inf)


@kl_divergence.register(UniformCone, UniformCone)
def _kl_divergence(p: UniformCone, q: UniformCone) -> Array:
    """The log of q's area over p's if p lies within q, and infinite otherwise."""
    call = check(
        "kl_divergence",
        axis=p.axis,
        inner_angle=p.inner_angle,
        angle=p.angle,
        axis_q=q.axis,
        inner_angle_q=q.inner_angle,
        angle_q=q.angle,
    )
    return run(_divergence, call, KernelType.GEOMETRY)
