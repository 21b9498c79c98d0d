"""KL(p ‖ q) for two laws on the whole sphere about one axis, from their concentrations p and q.

It is log Z(q) − log Z(p) − (q − p)·A(p) for the mean cosine A, or ∫ (q − t)·A′(t) dt from p to q.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev, legendre

from jaxcone._angle.vmf.bessel import expand, starting_order
from jaxcone._angle.vmf.sphere import mean_cos, mean_versine, variance_along
from jaxcone._math.floats import divide, is_double
from jaxcone._math.logarithms import log, log1p
from jaxcone._math.products import contract


@functools.cache
def _integration_rule(count: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in [−1, 1], and a matrix from f there to the Chebyshev series of an integral.

    That is ∫ (1 − t)^power·f(x·t) dt over [0, 1], as a function of x.
    """
    nodes, (places, weights) = chebyshev.chebpts1(count), legendre.leggauss(count)
    to_series, t = np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), (places + 1) / 2
    terms = chebyshev.chebvander(nodes[:, None] * t, count - 1)
    integrals = (terms * (weights / 2 * (1 - t) ** power)[:, None]).sum(1)
    return nodes, to_series @ integrals @ to_series


@functools.partial(jax.jit, static_argnums=3)
def _near_p(dim: int, p: Array, q: Array, power: int, elsewhere: Array) -> Array:
    """∫ (q − t)^power·A′(t) dt from p to q, where they are so near that `elsewhere` cancels.

    A′ is interpolated about p alone, so that each entry of a table costs only a polynomial.
    """
    reach = jnp.maximum(p, dim / 2 + 1.5) / 8  # A′ changes over eight times this.
    nodes, matrix = (x.astype(p.dtype) for x in _integration_rule(15 if is_double(p) else 7, power))
    batch = range(1, p.ndim + 1)
    places = abs(p[None] + reach[None] * np.expand_dims(nodes, tuple(batch)))
    values = variance_along(dim, places, unit=reach[None])
    series = contract(jnp.expand_dims(matrix, range(2, p.ndim + 2)), values[None], 1)
    step = (q - p) * divide(1.0, reach)
    x = jnp.clip(step, -1, 1)
    total = later = jnp.zeros_like(x)
    for coefficient in jnp.unstack(series)[::-1]:  # Clenshaw's recurrence
        total, later = coefficient + 2 * x * total - later, total
    value = (total - x * later) * x * (x if power else divide(1.0, reach))
    return jnp.where(abs(step) < 1, value, elsewhere)


@jax.jit
def _by_differences(dim: int, p: Array, q: Array) -> Array:
    """With each large term of the one log Z set against its like in the other."""
    order, first, second = starting_order(dim, p), expand(dim, p), expand(dim, q)
    reciprocal, mean = divide(1.0, first.root + second.root), mean_cos(dim, p)
    root_slope = (p + q) * reciprocal  # from p to q
    leads = divide(order**2, first.root + p) + divide(order**2, second.root + q)  # r − κ, for both
    lead = jnp.where(mean < 0.5, root_slope - mean, mean_versine(dim, p) - leads * reciprocal)
    growth = divide(abs(q - p) * root_slope, order + jnp.minimum(first.root, second.root))
    power = jnp.where(q > p, -1, jnp.ones_like(growth)) * (dim / 2 - 1) * log1p(growth)
    return (q - p) * lead + power + log(divide(second.amplitude, first.amplitude))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def divergence(dim: int, p: Array, q: Array) -> Array:
    return _near_p(dim, p, q, 1, _by_differences(dim, p, q))


@divergence.defjvp
def _divergence_jvp(
    dim: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (p, q), (d_p, d_q) = primals, tangents
    means, versines = ([f(dim, kappa) for kappa in primals] for f in (mean_cos, mean_versine))
    gap = jnp.where(means[0] < 0.5, means[1] - means[0], versines[0] - versines[1])
    by_p = (p - q) * variance_along(dim, p)
    return divergence(dim, p, q), by_p * d_p + _near_p(dim, p, q, 0, gap) * d_q
