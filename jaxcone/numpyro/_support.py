"""A cone as a NumPyro constraint, and the transform that `biject_to` returns for it."""

import copy
import math
from collections.abc import Callable
from contextlib import AbstractContextManager

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import constraints
from numpyro.distributions.batch_util import vmap_over
from numpyro.distributions.transforms import Transform, biject_to
from numpyro.distributions.util import array_equiv

from jaxcone._calls.arrays import as_real_array, copy_from_caller, is_on_host, is_traced
from jaxcone._calls.check import Call, check
from jaxcone._calls.kinds import CHART_POINT, KIND_BY_NAME, VECTOR
from jaxcone._calls.run import run
from jaxcone._calls.units import without_unit
from jaxcone._cone import sample_cone
from jaxcone._geometry import contains
from jaxcone._layouts.choice import KernelType
from jaxcone._types import PyTree, Real, Structure
from jaxcone.numpyro import _chart, _shell
from jaxcone.numpyro._moving import note_point

_FIELDS = ("axis", "angle", "inner_angle")
_LENGTH_SLACK = 2e-3
# On a circle, the two ends of a cone wider than this all but meet. Stored guides rest on the value.
_NEARLY_CLOSED = 3.0


def as_jax_array(owner: str, name: str, value: Real, units: tuple[str, ...] = ()) -> Array:
    value = without_unit(f"{owner}: `{name}`", value, units)
    array = as_real_array(owner, name, value)[0]
    # Under `jit` a concrete value must stay concrete, so that NumPyro can read it.
    with jax.ensure_compile_time_eval():
        if isinstance(array, jax.Array):
            return array
        return jax.device_put(value if isinstance(value, float | int) else copy_from_caller(array))


def allowing_validation() -> AbstractContextManager[None]:
    """Lift a transfer guard for NumPyro's own checks, which send bounds and fetch a flag."""
    return jax.transfer_guard("allow")


def judge(owner: str, is_member: Callable[[Array], Array], x: Real) -> Array | np.ndarray:
    """Like NumPyro's constraints, answer NumPy data in NumPy, so that it can warn under `jit`."""
    if not is_on_host(x):
        return is_member(as_jax_array(owner, "x", x))
    with jax.ensure_compile_time_eval():
        mask = is_member(as_jax_array(owner, "x", x))
    # A new array is traced only under `jit`. Elsewhere the answer is a JAX array, as usual.
    return np.asarray(mask) if is_traced(lax.iota("int32", 1)) and not is_traced(mask) else mask


def is_unit(x: Array) -> Array:
    """Whether x has length 1, forgiving the three or four decimals to which files hold it."""
    x = x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float)
    slack = max(_LENGTH_SLACK, 5e-5 * math.sqrt(x.shape[-1]), 4 * float(jnp.finfo(x.dtype).eps))
    return abs(jnp.linalg.norm(x.astype(float), axis=-1) - 1) < slack


@jax.jit
def _is_member(x: Array, axis: Array, angle: Array, inner_angle: Array) -> Array:
    # Under jit, a zero or NaN x is simply not a member.
    return is_unit(x) & contains(x, axis, angle, inner_angle=inner_angle)


class ConeConstraint(constraints.interval):
    """The unit vectors in a cone: the support of `UniformCone`.

    A cone may depend on other latent sites, and NumPyro rebuilds a site's transform for each
    posterior sample only if its support is an interval with array bounds. So this is one, and its
    bounds are those of each coordinate: whatever NumPyro derives from them holds the whole cone.

    Args:
        axis: shape (..., dim), finite and not zero. Its length does not count.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        A constraint, which takes vectors of shape (..., dim) and gives booleans of shape (...).
    """

    event_dim = 1

    def __init__(self, axis: Real, angle: Real, inner_angle: Real = 0.0) -> None:
        self.axis, self.angle, self.inner_angle = (
            as_jax_array("ConeConstraint", name, value, KIND_BY_NAME[name].units)
            for name, value in zip(_FIELDS, (axis, angle, inner_angle), strict=True)
        )

    @property
    def lower_bound(self) -> Array:
        return -self.upper_bound

    @property
    def upper_bound(self) -> Array:
        return jnp.asarray(1 + _LENGTH_SLACK)

    def __call__(self, x: Real) -> Array | np.ndarray:
        cone = self.tree_flatten()[0]
        return judge("ConeConstraint", lambda x: _is_member(x, *cone), x)

    def __repr__(self) -> str:
        return f"ConeConstraint({self.axis}, {self.angle}, {self.inner_angle})"

    def feasible_like(self, prototype: Array) -> Array:
        point = sample_cone(jax.random.key(0), self.axis, self.angle, inner_angle=self.inner_angle)
        return jnp.broadcast_to(point, jnp.shape(prototype))

    def eq(self, other: object, static: bool = False) -> Array | bool:
        if not isinstance(other, ConeConstraint):
            return False
        axis, angle, inner_angle = (
            array_equiv(getattr(self, name), getattr(other, name), static=static)
            for name in _FIELDS
        )
        return axis & angle & inner_angle

    def tree_flatten(self) -> tuple[tuple[Array, Array, Array], Structure]:
        return (self.axis, self.angle, self.inner_angle), (_FIELDS, {})


class ConeTransform(Transform):
    """Maps R^(dim−1) onto a cone, with the Jacobian of surface measure.

    For a cap it is a smooth bijection onto the interior. A hollow cone has no such map, so the
    origin alone is blown up into the inner rim; densities are still exact.

    A cone that goes all round a circle, or nearly (`angle` above 3), would have a seam opposite its
    axis that no chain could cross. Its inverse gives two coordinates, which have none. The forward
    map takes either one coordinate or those two.

    Args:
        support: the `ConeConstraint` to map onto.

    Returns:
        A transform from shape (..., dim − 1) to unit vectors of shape (..., dim).
    """

    domain = constraints.real_vector

    def __init__(self, support: ConeConstraint) -> None:
        self.support = support

    @property
    def codomain(self) -> ConeConstraint:
        return self.support

    @property
    def _closes_circle(self) -> bool:
        axis, angle, _ = self.support.tree_flatten()[0]
        if axis.shape[-1] > 2 or is_traced(angle):
            return False
        return bool((jax.device_get(angle) > _NEARLY_CLOSED).any())

    def _is_seamless(self, x: Array) -> bool:
        """The coordinates themselves tell, since the angle may be traced by the time they come."""
        return jnp.shape(x)[-1:] == self.support.axis.shape[-1:] == (2,)

    def _check(self, **vectors: PyTree) -> Call:
        lo, hi = self.support.inner_angle, self.support.angle
        is_seamless = "x" in vectors and self._is_seamless(vectors["x"])
        kinds = {"x": VECTOR if is_seamless else CHART_POINT, "y": VECTOR}
        return check(
            "ConeTransform", **vectors, inner_angle=lo, angle=hi, kinds=kinds, strict=False
        )

    def __call__(self, x: Array) -> Array:
        kernel = _shell.to_arcs if self._is_seamless(x) else _chart.to_cone
        point = run(
            kernel,
            self._check(x=x, axis=self.support.axis),
            KernelType.GEOMETRY,
            returns_vectors=True,
        )
        return note_point(point, self.support.tree_flatten()[0])

    def _inverse(self, y: Array) -> Array:
        kernel = _shell.from_arcs if self._closes_circle else _chart.from_cone
        return run(
            kernel,
            self._check(y=y, axis=self.support.axis),
            KernelType.GEOMETRY,
            returns_vectors=True,
        )

    def log_abs_det_jacobian(
        self, x: Array, y: Array | None, intermediates: object = None
    ) -> Array:
        kernel = _shell.log_jacobian_of_arcs if self._is_seamless(x) else _chart.log_jacobian
        return jnp.broadcast_to(
            run(kernel, self._check(x=x), KernelType.GEOMETRY), self._batch_shape(jnp.shape(x))
        )

    def _batch_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        axis, angle, inner_angle = self.support.tree_flatten()[0]
        return jnp.broadcast_shapes(shape[:-1], axis.shape[:-1], angle.shape, inner_angle.shape)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*self._batch_shape(shape), self.support.axis.shape[-1])

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*self._batch_shape(shape), 2 if self._closes_circle else shape[-1] - 1)

    def eq(self, other: object, static: bool = False) -> Array | bool:
        return isinstance(other, ConeTransform) and self.support.eq(other.support, static)

    def tree_flatten(self) -> tuple[tuple[ConeConstraint], Structure]:
        return (self.support,), (("support",), {})


biject_to.register(ConeConstraint, ConeTransform)


@vmap_over.register(ConeConstraint)
def _vmap_over_constraint(
    support: ConeConstraint, axis: PyTree = None, angle: PyTree = None, inner_angle: PyTree = None
) -> ConeConstraint:
    axes = copy.copy(support)
    axes.axis, axes.angle, axes.inner_angle = axis, angle, inner_angle
    return axes


@vmap_over.register(ConeTransform)
def _vmap_over_transform(transform: ConeTransform, support: PyTree = None) -> ConeTransform:
    return ConeTransform(support)
