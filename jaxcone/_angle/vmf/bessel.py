"""The Bessel function I of order ν = dim/2 − 1, which normalises the law on the whole sphere.

Debye's expansion is uniform in κ, and accurate to rounding at a high enough order N > ν. With
r = √(N² + κ²) and p = N/r, it gives I_N(κ)/κ^N ∝ e^r·(N + r)^(−N)·√p·U(p) for a polynomial U.
The stable recurrence then leads down to ν. `dim` is static, so there is no loop, table or seam.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Polynomial

from jaxcone._math.floats import divide, is_double, polynomial


class Expansion(NamedTuple):
    """I_ν(κ)/κ^ν, over its value at 0, is exp(r − N)·((N + r)/2N)^(−ν)·amplitude."""

    root: Array  # r
    amplitude: Array
    # κ·(I_ν/I_(ν+1) − 1), which falls from dim to (dim − 1)/2. The mean cosine is κ/(κ + this).
    half_saturation: Array


def starting_order(dim: int, like: Array) -> float:
    """N."""
    return dim / 2 + max(math.ceil((16 if is_double(like) else 6) - dim / 2), 0)


@functools.lru_cache(256)
def _debye_polynomial(order: float, eps: float) -> tuple[list[float], list[float]]:
    """U and its slope: the sum of u_k(p)/N^k, up to the first term that is lost in rounding."""
    p, term = Polynomial([0, 1]), Polynomial([1.0])
    total = term
    while total.degree() < 3 or abs(term(np.linspace(0, 1, 50))).max() > eps:
        term = (p**2 * (1 - p**2) * term.deriv() / 2 + ((1 - 5 * p**2) * term).integ() / 8) / order
        total += term
    total /= math.fsum(total.coef)
    value, slope = (np.asarray(x.coef, np.float64).tolist() for x in (total, total.deriv()))
    return value, slope


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(order: float, kappa: Array) -> Array:
    """r, without overflow. JAX's own slope would hold a quotient that is coarse on a TPU."""
    largest_squared = math.sqrt(jnp.finfo(kappa.dtype).max) / 4
    return jnp.where(kappa < largest_squared, jnp.sqrt(order**2 + kappa**2), kappa)


@_root.defjvp
def _root_jvp(order: float, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = _root(order, *primals)
    return root, divide(primals[0], root) * tangents[0]


@jax.jit
def expand(dim: int, kappa: Array) -> Expansion:
    order, info = starting_order(dim, kappa), jnp.finfo(kappa.dtype)
    root = _root(order, kappa)
    p = divide(order, root)
    u, slope = (polynomial(terms, p) for terms in _debye_polynomial(order, float(info.eps)))

    # At each order j, `value` is I_j(κ)/κ^j in a unit that keeps it in range, and `excess` is that
    # times κ·(1 − I_(j+1)/I_j) − (j + 1/2). The latter vanishes at large κ, so nothing cancels.
    value = u
    excess = p * ((1 - p * p) * slope - u * (p / 2 + order * divide(root, root + kappa)))
    shrink = divide(1.0, order + root)
    share, unit = kappa * shrink, 1.0
    for j in (order - step for step in range(round(order + 1 - dim / 2))):
        above, gap = value, (j - 0.5) * value - excess
        value, excess = share * value + shrink * gap, -share * excess - (j - 0.5) * (shrink * gap)
        unit *= order / j
    return Expansion(root, unit * jnp.sqrt(p) * value, divide(gap, above))


def half_saturation_and_slope(dim: int, kappa: Array) -> tuple[Array, Array]:
    return jax.jvp(lambda x: expand(dim, x).half_saturation, (kappa,), (jnp.ones_like(kappa),))
