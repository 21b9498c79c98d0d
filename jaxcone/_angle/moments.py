"""The mean and variance of cos θ over a band: those of von Mises–Fisher at concentration 0."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import make_band_no_grad
from jaxcone._angle.density import density
from jaxcone._angle.steep import make_steep_band
from jaxcone._angle.vmf.moments import Summary, summarise
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_positive, positive_or_one
from jaxcone._math.logarithms import exp, expm1
from jaxcone._math.trigonometry import sincos_0_to_pi
from jaxcone._vectors.cone import Angles


def _summarise(dim: int, angles: Angles) -> Summary:
    return summarise(dim, jnp.zeros_like(angles.hi), lax.stop_gradient(angles))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moments(dim: int, angles: Angles) -> tuple[Array, Array]:
    """The means of cos θ − cos mode, and of its square."""
    summary = _summarise(dim, angles)
    return summary.mean_delta_cos, summary.means(lambda point: (point.delta_cos**2,))[0]


@_moments.defjvp
def _moments_jvp(
    dim: int, primals: tuple[Angles], tangents: tuple[Angles]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    # Leibniz's rule spares differentiating the quadrature. With f the density, any mean has
    # dE[g] = f(hi)·(g(hi) − E[g])·dhi − f(lo)·(g(lo) − E[g])·dlo.
    ((lo, hi),), ((d_lo, d_hi),) = primals, tangents
    profile, moments = _summarise(dim, *primals).profile, _moments(dim, *primals)

    def pull(edge: Array, order: int) -> Array:
        delta_cos = profile.at(edge - profile.mode).delta_cos
        return density(dim, edge, lo, hi) * (delta_cos**order - moments[order - 1])

    first, second = (pull(hi, order) * d_hi - pull(lo, order) * d_lo for order in (1, 2))
    return moments, (first, second)


def mean_cos(dim: int, angles: Angles) -> Array:
    (lo, hi), band = angles, make_band_no_grad(dim, *angles)
    mode, a = band.mode, (dim - 1) / 2
    mean = _summarise(dim, angles).profile.cos + _moments(dim, angles)[0]
    # Across the equator the two sides cancel in the quadrature, but not in the closed form
    # (sin^(dim−1) hi − sin^(dim−1) lo) / ((dim − 1)·∫ sin^(dim−2)).
    excess = band.inner.deviance - band.outer.deviance
    nearer = exp(-a * jnp.minimum(band.inner.deviance, band.outer.deviance))
    closed = -jnp.sign(excess) * nearer * expm1(-a * abs(excess))
    closed = divide(closed, positive_or_one(2 * a * band.spread))
    mean = with_gradient(jnp.where(mode.at_hi | mode.at_lo, mean, closed), mean)
    steep = make_steep_band(dim, lo, hi)
    mean = jnp.where(steep.applies, with_gradient(mean, steep.mean_cos), mean)
    # A band of no width has no density; its series in the width gives the derivatives.
    curvature = jnp.where(
        is_positive(mode.sin), (2 * dim - 3) / 24, jnp.full_like(hi, a / (dim + 1) - 1 / 8)
    )
    series = sincos_0_to_pi((lo + hi) / 2)[1] * (1 - curvature * (hi - lo) ** 2)
    return jnp.where(angles.have_width, mean, series)


def variances(dim: int, angles: Angles) -> tuple[Array, Array]:
    """The variance of a sample along the axis, and along each direction orthogonal to it."""
    mode, (first, second) = _summarise(dim, angles).profile, _moments(dim, angles)
    on_rim = sincos_0_to_pi((angles.lo + angles.hi) / 2)[0] ** 2
    across = jnp.where(angles.have_width, mode.sin**2 - 2 * mode.cos * first - second, on_rim)
    return jnp.where(angles.have_width, second - first**2, 0), across / float(dim - 1)
