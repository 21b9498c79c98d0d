"""Long formulas, in the forms that XLA compiles quickly and runs well."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Terms = tuple[Array, ...]
# XLA's CPU compiler copies each step of a written-out recurrence into every loop that reads it, and
# each derivative doubles the readers. So each order of derivative writes out fewer steps, and
# beyond these limits a loop compiles several times as fast.
_STEPS_BY_DERIVATIVE = 16, 5


def _in_turn(term: Callable[..., Terms], constants: tuple[np.ndarray, ...], unroll: int) -> Terms:
    afresh = jax.checkpoint(term, prevent_cse=False)

    def add(totals: Terms, own: Terms) -> tuple[Terms, None]:
        return tuple(map(jnp.add, totals, afresh(*own))), None

    # A term lends the zeros its sharding, and is never computed.
    zeros = tuple(map(jnp.zeros_like, term(*(x[0] for x in constants))))
    return lax.scan(add, zeros, tuple(map(jnp.asarray, constants)), unroll=unroll)[0]


def _at_once(term: Callable[..., Terms], constants: tuple[np.ndarray, ...]) -> Terms:
    return tuple(terms.sum(0) for terms in jax.vmap(term)(*constants))


def sum_terms(term: Callable[..., Terms], *constants: np.ndarray, unroll: int = 1) -> Terms:
    """The sums of `term(a[i], b[i], …)` over i, for some arrays a, b, … of constants.

    An accelerator fuses the terms into their sum. A CPU would store them all first, which for a
    quadrature is hundreds of numbers for each row, so there they are added in a loop, `unroll`
    at a time.
    """
    term = jax.jit(term)
    return lax.platform_dependent(
        cpu=lambda: _in_turn(term, constants, unroll), default=lambda: _at_once(term, constants)
    )


def unroll_for_derivative(order: int) -> int:
    """How many steps to write out in a derivative of this order."""
    return _STEPS_BY_DERIVATIVE[order] if order < len(_STEPS_BY_DERIVATIVE) else 1


def hide_broadcast(x: Array) -> Array:
    """x, for a long formula that is not to be simplified if the caller has broadcast x.

    XLA moves a broadcast past one operation in each round, and logs an error after fifty rounds.
    """
    return jax.lax.optimization_barrier(x)
