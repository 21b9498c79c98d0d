"""The "bisection" method: inverse transform by bisection on the incomplete beta function."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import Band, log_tail
from jaxcone._angle.implicit import Draw
from jaxcone._angle.solvers.inverse import invert_with
from jaxcone._math.floats import is_double, positive_or_one, tiny
from jaxcone._math.logarithms import exp, log
from jaxcone._random.uniforms import Level


def _betainc_tail(dim: int, sin: Array, cos: Array) -> Array:
    """I(sin²θ; a, 1/2). Near the equator sin²θ rounds to 1, so the complement takes cos²θ."""
    a = jnp.full_like(sin, (dim - 1) / 2)
    near_equator = a * cos * cos < 0.25
    value = jax.scipy.special.betainc(
        jnp.where(near_equator, 0.5, a),
        jnp.where(near_equator, a, 0.5),
        jnp.where(near_equator, cos * cos, sin * sin),
    )
    return jnp.where(near_equator, 1 - value, value)


def _bisect_drop(band: Band, rarity: Array) -> Array:
    dim, mode = band.dim, band.mode
    info = jnp.finfo(rarity.dtype)
    # The relative error of betainc grows as dim·log(dim)·eps.
    use_betainc = dim <= (1024 if is_double(rarity) else 32)
    # JAX 0.10 cannot lower betainc inside shard_map.
    use_betainc &= not jax.sharding.get_abstract_mesh().manual_axes
    if use_betainc:
        mode_tail = _betainc_tail(dim, mode.sin, mode.cos)
        floor = tiny(rarity) / float(info.eps) ** 2
        underflows = (mode_tail < floor) | (mode.sin < floor**0.25)
        trusted = ~underflows & (band.mass > 0.1)

    def log_tail_at(drop: Array) -> Array:
        cos = mode.cos_at(drop)
        in_log_space = log_tail(dim, mode, drop, cos)
        if not use_betainc:
            return in_log_space
        tail = _betainc_tail(dim, mode.sin * exp(-drop / 2), cos)
        return jnp.where(trusted, log(tail / positive_or_one(mode_tail)), in_log_space)

    # The drop is at most rarity/a. Its square root is what is linear in θ at the equator.
    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        left, width = bracket
        middle = left + width / 2
        return jnp.where(log_tail_at(middle * middle) > -rarity, middle, left), width / 2

    width = jnp.sqrt(rarity / ((dim - 1) / 2))
    left, width = lax.fori_loop(0, info.nmant + 3, halve, (0 * width, width))
    return jnp.square(left + width / 2)


def bisect(band: Band, level: Level) -> Draw:
    """The angle whose CDF in the band is `level`."""
    return invert_with(lambda rarity: _bisect_drop(band, rarity), band, level)
