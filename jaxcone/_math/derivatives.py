"""Join a value computed for accuracy to a formula chosen for its derivatives.

Each rule calls its own function again, so derivatives of every order follow the formula.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.interpreters import ad

from jaxcone._math.floats import positive_or_one, tiny
from jaxcone._math.logarithms import exp, log
from jaxcone._types import PyTree

Arrays = TypeVar("Arrays")


@jax.custom_jvp
def with_gradient(value: Array, formula: Array) -> Array:
    """`value`, differentiated as `formula` (which may differ from it by a constant)."""
    return value


@with_gradient.defjvp
def _with_gradient_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    value = with_gradient(*primals)
    return value, jnp.zeros_like(value) + tangents[1]


def perturbed(tangents: Sequence[Array | SymbolicZero | ad.Zero]) -> dict[int, Array]:
    """The tangents that are not known to be zero, by their places."""
    return {i: x for i, x in enumerate(tangents) if not isinstance(x, SymbolicZero | ad.Zero)}


def partial_jvp(
    function: Callable[..., Arrays], primals: Sequence[Array], tangents: dict[int, Array]
) -> tuple[Arrays, Arrays]:
    """`jax.jvp` of `function(*primals)` in only the arguments whose places have `tangents`.

    A tangent of zeros for each of the others would cost work, and times infinity would give NaN.
    """

    def of_some(some: dict[int, Array]) -> Arrays:
        return function(*(some.get(place, x) for place, x in enumerate(primals)))

    return jax.jvp(of_some, [{place: primals[place] for place in tangents}], [tangents])


def differentiated_as(
    shortcut: Callable[..., Arrays], formula: Callable[..., Arrays]
) -> Callable[..., Arrays]:
    """`shortcut`, or under a derivative the equal `formula`, which is traced only then."""

    def rule(primals: PyTree, tangents: PyTree) -> tuple[Arrays, Arrays]:
        leaves, structure = jax.tree.flatten(primals)

        def of_leaves(*leaves: Array) -> Arrays:
            return formula(*jax.tree.unflatten(structure, leaves))

        return partial_jvp(of_leaves, leaves, perturbed(jax.tree.leaves(tangents)))

    function = jax.custom_jvp(lambda *inputs: shortcut(*inputs))
    function.defjvp(rule, symbolic_zeros=True)
    return function


def differentiated_in(dtype: np.dtype, function: Callable[..., Arrays]) -> Callable[..., Arrays]:
    """`function`, whose derivative first widens any narrower inputs to this dtype.

    A narrow input's cotangent is then rounded once, and not at each of its uses, whose terms may
    cancel. A value alone takes the narrow input, and so needs no wide copy of it.
    """

    def widen(x: Array) -> Array:
        is_narrow = jnp.issubdtype(x.dtype, jnp.floating) and x.dtype.itemsize < dtype.itemsize
        return x.astype(dtype) if is_narrow else x

    return differentiated_as(function, lambda *inputs: function(*jax.tree.map(widen, inputs)))


def clip_rounding(x: Array, low: float, high: float) -> Array:
    """x, which only rounding can have taken past its bounds, and so keeps its derivative there."""
    return with_gradient(jnp.clip(x, low, high), x)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def power_of_one(x: Array, power: float) -> Array:
    """x**power for an x that is 1, and so costs nothing but in its derivatives."""
    return jnp.where(x > 0, 1, jnp.ones_like(x))


@power_of_one.defjvp
def _power_of_one_jvp(
    power: float, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    return power_of_one(*primals, power), power * power_of_one(*primals, power - 1) * tangents[0]


@jax.custom_jvp
def with_log_gradient(value: Array, log_formula: Array) -> Array:
    """`value`, differentiated as exp(log_formula) (which may differ from it by a factor)."""
    return value


@with_log_gradient.defjvp
def _with_log_gradient_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    value = with_log_gradient(*primals)
    return value, value * tangents[1]


def with_power_gradient(
    value: Array, log_scale: Array, top: Array, bottom: Array, power: Array | float
) -> Array:
    """`value`, differentiated as exp(log_scale)·(top/bottom)^power, even where top is 0."""
    log_ratio = log(positive_or_one(top)) - log(positive_or_one(bottom))
    general = with_log_gradient(value, log_scale + power * log_ratio)
    if np.isscalar(power) and power not in (1, 2):
        return general
    # These powers vanish at 0 while their first or second derivative does not.
    vanishes = (top < tiny(top)) & (bottom >= tiny(bottom)) & ((power == 1) | (power == 2))
    ratio = jnp.where(vanishes, top, 0) / jnp.where(vanishes, bottom, 1)
    small = exp(jnp.where(vanishes, log_scale, 0)) * ratio * jnp.where(power == 1, 1, ratio)
    return jnp.where(vanishes, small, general)
