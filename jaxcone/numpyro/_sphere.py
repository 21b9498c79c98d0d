"""The whole sphere as a NumPyro constraint, and the transform that `biject_to` returns for it."""

import numpy as np
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import ParameterFreeTransform, biject_to

from jaxcone._calls.check import Call, check
from jaxcone._calls.kinds import VECTOR
from jaxcone._calls.run import run
from jaxcone._layouts.choice import KernelType
from jaxcone._types import PyTree, Real
from jaxcone.numpyro import _shell
from jaxcone.numpyro._support import is_unit, judge


def _check(**point: PyTree) -> Call:
    return check("SphereTransform", **point, kinds={"x": VECTOR, "y": VECTOR}, strict=False)


class SphereConstraint(constraints.ParameterFreeConstraint):
    """Unit vectors: the support of `VonMisesFisher`. Unlike NumPyro's own, it has a transform."""

    event_dim = 1

    def __call__(self, x: Real) -> Array | np.ndarray:
        return judge("SphereConstraint", is_unit, x)

    def __repr__(self) -> str:
        return "SphereConstraint()"

    def feasible_like(self, prototype: Array) -> Array:
        return constraints.sphere.feasible_like(prototype)


class SphereTransform(ParameterFreeTransform):
    """Maps R^dim onto the sphere. The inverse picks a typical length for y."""

    domain = constraints.real_vector
    codomain = SphereConstraint()

    def __call__(self, x: Array) -> Array:
        return run(_shell.to_sphere, _check(x=x), KernelType.GEOMETRY, returns_vectors=True)

    def _inverse(self, y: Array) -> Array:
        return run(_shell.from_sphere, _check(y=y), KernelType.GEOMETRY, returns_vectors=True)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: object = None) -> Array:
        return run(_shell.log_jacobian, _check(x=x), KernelType.GEOMETRY)


biject_to.register(SphereConstraint, lambda _: SphereTransform())
