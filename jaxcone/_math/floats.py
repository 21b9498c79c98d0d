"""Arithmetic that every formula here leans on."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

from jaxcone._math.traces import traced_once


def is_double(x: Array) -> bool:
    return x.dtype == jnp.float64


def tiny(x: Array) -> float:
    """The smallest normal number of x's dtype. Only a GPU keeps anything below it."""
    return float(jnp.finfo(x.dtype).tiny)


def is_positive(x: Array) -> Array:
    """x > 0, on every device alike."""
    return x >= tiny(x)


def positive_or_one(x: Array) -> Array:
    """A safe stand-in for a divisor or a logarithm's argument in a branch that is not taken."""
    return jnp.where(is_positive(x), x, 1)


def _horner(coefficients: Sequence[Array | float], x: Array) -> Array:
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + coefficient
    return total


@functools.partial(traced_once, static_argnums=0)
def _double_polynomial(coefficients: tuple[Array | float, ...], x: Array) -> Array:
    # A TPU emulates each float64 operation by dozens, and would take minutes to compile them all.
    def looped(x: Array) -> Array:
        terms = np.array(coefficients[::-1])
        return lax.scan(lambda total, term: (total * x + term, None), 0 * x, terms)[0]

    return lax.platform_dependent(x, tpu=looped, default=functools.partial(_horner, coefficients))


def polynomial(coefficients: Sequence[Array | float], x: Array) -> Array:
    """Horner's rule, unrolled (`jnp.polyval` is a loop). The constant term comes first."""
    if is_double(x) and isinstance(coefficients[-1], float):
        return _double_polynomial(tuple(coefficients), x)
    return _horner(coefficients, x)


def fit_polynomial(
    function: Callable[[np.ndarray], np.ndarray], degree: int, start: float, stop: float
) -> list[float]:
    """Coefficients for `polynomial`, by Chebyshev interpolation on the host."""
    series = Chebyshev.interpolate(function, degree, [start, stop])
    return np.asarray(series.convert(kind=Polynomial).coef, np.float64).tolist()


def _refined_quotient(x: Array, y: Array) -> Array:
    quotient = x / y
    correction = (x - quotient * y) / y
    return jnp.where(jnp.isfinite(correction), quotient + correction, quotient)


@jax.custom_jvp
@traced_once
def divide(x: Array | float, y: Array) -> Array:
    """x / y to about an ulp. A TPU's own quotient may be 200 ulps out, so it gets a Newton step."""
    return lax.platform_dependent(x, y, tpu=_refined_quotient, default=lambda x, y: x / y)


@divide.defjvp
def _divide_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    quotient = divide(*primals)
    return quotient, (tangents[0] - quotient * tangents[1]) * divide(1.0, primals[1])


def _by_reciprocal(x: Array, y: Array) -> Array:
    """`_refined_quotient` without its `isfinite`, which ends a GPU's fused kernel on JAX 0.10."""
    reciprocal = 1 / y
    quotient = x * reciprocal
    return quotient + (x - quotient * y) * reciprocal


@traced_once
def divide_closely_no_grad(x: Array, y: Array) -> Array:
    """`divide` by a y whose reciprocal is normal, without the 2 ulps of a GPU's own quotient."""
    x, y = lax.stop_gradient((x, y))
    return lax.platform_dependent(
        x, y, cpu=lambda x, y: x / y, tpu=_refined_quotient, default=_by_reciprocal
    )


def unit_scale(peak: Array) -> Array:
    """A factor that brings `peak` within 2¹⁶ of 1, so that squares neither overflow nor vanish.

    It is exactly 1 if `peak` is there already. It has no steps, as a power of two would: XLA may
    compute `peak` afresh for each use, with another rounding, and the uses must still agree.
    """
    info = jnp.finfo(peak.dtype)
    one, reach = (info.maxexp - 1) << info.nmant, 16 << info.nmant
    # A float's bits, read as an integer, are nearly its logarithm.
    bits = lax.bitcast_convert_type(peak, f"int{info.bits}")
    excess = bits - jnp.clip(bits, one - reach, one + reach)
    return lax.bitcast_convert_type(one - excess, peak.dtype)


def scale_subnormal(x: Array, scale: Array) -> Array:
    """x·scale for x ≥ 0, even if x is subnormal, which a CPU's or TPU's arithmetic reads as 0."""
    info = jnp.finfo(x.dtype)
    bits, smallest_normal = lax.bitcast_convert_type(abs(x), f"int{info.bits}"), 1 << info.nmant
    # Setting the exponent's lowest bit adds the smallest normal number to a subnormal one.
    raised = lax.bitcast_convert_type(bits | smallest_normal, x.dtype)
    return jnp.where(bits < smallest_normal, raised * scale - tiny(x) * scale, x * scale)


def _split_mantissa(x: Array) -> tuple[Array, Array]:
    """Two parts of half the precision each. XLA could simplify Veltkamp's arithmetic away."""
    info = jnp.finfo(x.dtype)
    bits, low = lax.bitcast_convert_type(x, f"int{info.bits}"), info.nmant // 2 + 1
    head = lax.bitcast_convert_type((bits + (1 << (low - 1))) & -(1 << low), x.dtype)
    return head, x - head


def subtract_product_no_grad(z: Array, x: Array, y: Array) -> Array:
    """z − x·y with no rounding of the product, as by Dekker (1971)."""
    (x_head, x_tail), (y_head, y_tail) = (_split_mantissa(lax.stop_gradient(v)) for v in (x, y))
    return (((z - x_head * y_head) - x_head * y_tail) - x_tail * y_head) - x_tail * y_tail


def magnifier(dtype: np.dtype) -> Array:
    """A power of two by which a unit vector may be scaled without its squares overflowing."""
    single, own = (2.0 ** (jnp.finfo(x).maxexp // 2 - 2) for x in (np.float32, dtype))
    if own == single:
        return jnp.array(own, dtype)
    # A TPU's float64 is a pair of float32 numbers, and has only their range.
    return lax.platform_dependent(
        tpu=lambda: jnp.array(single, dtype), default=lambda: jnp.array(own, dtype)
    )


def power_of_two_from(peak: Array, top: Array) -> Array:
    """The power of two that takes `peak` to between `top` and 2·`top`, for a power of two `top`.

    The result is at most the reciprocal of the smallest normal number.
    """
    info = jnp.finfo(peak.dtype)
    one, unit = (info.maxexp - 1) << info.nmant, 1 << info.nmant
    bits, top_bits = (lax.bitcast_convert_type(x, f"int{info.bits}") for x in (peak, top))
    excess = jnp.maximum((bits & -unit) - top_bits, unit - one)
    return lax.bitcast_convert_type(one - excess, peak.dtype)


def power_of_two_below(x: Array) -> Array:
    """The greatest finite power of two that is at most x."""
    info = jnp.finfo(x.dtype)
    bits = lax.bitcast_convert_type(jnp.minimum(x, info.max), f"int{info.bits}")
    return lax.bitcast_convert_type(bits & -(1 << info.nmant), x.dtype)
