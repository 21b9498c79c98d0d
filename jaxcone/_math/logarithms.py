"""Logarithms and exponentials that are accurate on every device.

A TPU's own float32 versions may be thousands of ulps out. Its accurate mode covers only the
exponentials, and takes seconds to compile for each. So there, all four are polynomials.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.floats import divide, fit_polynomial, is_double, polynomial, tiny
from jaxcone._math.traces import traced_once

# Up to here a power is as accurate by repeated squaring, and much cheaper than by a logarithm.
LARGEST_POWER_BY_SQUARING = 16

_MANTISSA_BITS = 23
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)
# This part of log 2 has few bits, so that its multiples are exact (Cody and Waite's reduction).
_LOG_TWO_HEAD = 355 / 512


_LOG_REMAINDER = fit_polynomial(lambda f: (np.log1p(f) - f) / f**2, 8, 0.5**0.5 - 1, 2**0.5 - 1)
_EXP_REMAINDER = fit_polynomial(lambda r: (np.expm1(r) - r) / r**2, 5, -0.35, 0.35)


def _split_exp(x: Array) -> tuple[Array, Array, Array]:
    """Two powers of two and an e, with exp x = their product × (1 + e)."""
    x = jnp.clip(x, -90, 90)
    doublings = lax.round(x * math.log2(math.e), lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = (x - doublings * _LOG_TWO_HEAD) - doublings * (math.log(2) - _LOG_TWO_HEAD)
    whole = doublings.astype(jnp.int32)
    first, second = (
        lax.bitcast_convert_type((part + 127) << _MANTISSA_BITS, x.dtype)
        for part in (whole >> 1, whole - (whole >> 1))
    )
    return first, second, rest + rest * rest * polynomial(_EXP_REMAINDER, rest)


def _single_exp(x: Array) -> Array:
    first, second, excess = _split_exp(x)
    return jnp.where(x < math.log(tiny(x)), 0, (first + first * excess) * second)


def _single_expm1(x: Array) -> Array:
    first, second, excess = _split_exp(x)
    return jnp.where(x > 20, _single_exp(x), (first * second - 1) + first * second * excess)


def _single_log(x: Array, less_one: Array | None = None) -> Array:
    """log x for x ≥ 0, helped by x − 1 if that is known more exactly."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    f = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), x.dtype) - 1
    if less_one is not None:
        f = jnp.where(exponent == 0, less_one, f)
    value = exponent.astype(x.dtype) * math.log(2) + (f + f * f * polynomial(_LOG_REMAINDER, f))
    return jnp.where(x < tiny(x), -jnp.inf, jnp.where(x < jnp.inf, value, x))


def _native_log1p(x: Array) -> Array:
    # In float64, JAX 0.10's own is out by up to a hundred ulps near −0.4.
    return jnp.where(x < -0.25, jnp.log(1 + x), jnp.log1p(x)) if is_double(x) else jnp.log1p(x)


def _accurate(
    native: Callable[[Array], Array], single: Callable[[Array], Array]
) -> jax.custom_jvp[Array]:
    def function(x: Array) -> Array:
        return native(x) if is_double(x) else lax.platform_dependent(x, tpu=single, default=native)

    return jax.custom_jvp(traced_once(function))


exp = _accurate(jnp.exp, _single_exp)
expm1 = _accurate(jnp.expm1, _single_expm1)
log = _accurate(jnp.log, _single_log)
log1p = _accurate(_native_log1p, lambda x: _single_log(1 + x, x))

exp.defjvps(lambda dx, value, _: dx * value)
expm1.defjvps(lambda dx, _, x: dx * exp(x))
log.defjvps(lambda dx, _, x: dx * divide(1.0, x))
log1p.defjvps(lambda dx, _, x: dx * divide(1.0, 1 + x))


def log_on_host_or_device(x: Array | float) -> Array | float:
    """log x, taken on the host if x is a Python number."""
    return math.log(x) if isinstance(x, float) else log(x)


def log_or_minus_infinity(x: Array) -> Array:
    """log x, with gradient 0 where x is 0."""
    positive = x >= tiny(x)
    return jnp.where(positive, log(jnp.where(positive, x, 1)), -jnp.inf)


def logsumexp(x: Array, axis: int | tuple[int, ...]) -> Array:
    peak = lax.stop_gradient(x.max(axis))
    peak = jnp.where(jnp.isfinite(peak), peak, 0)
    return peak + log_or_minus_infinity(exp(x - jnp.expand_dims(peak, axis)).sum(axis))
