"""Notice a guide that draws from one fixed cone, while the model's own cone moves.

An automatic guide keeps the transform of its first trace, and would fit a wrong posterior in
silence. NumPyro hands the very array that the guide made to the model's `log_prob`. So a transform
into a fixed cone notes its result, and a cone that is being learned refuses to score that array.
"""

import weakref
from typing import NoReturn

import jax
from jax import Array

from jaxcone._calls.arrays import is_traced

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
        "numpyro.handlers.reparam(model, {name: jaxcone.numpyro.ConeReparam()})."
    )


def guard_cone(cone: Parameters, point: object) -> Parameters:
    """The cone that is to score a point. Only the first to do so is that of the point's site."""
    return cone if _from_fixed_cones.pop(id(point), None) is None else _fixed(cone)
