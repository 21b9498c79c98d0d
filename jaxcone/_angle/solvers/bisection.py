"""The "bisection" method: inverse transform by bisection on the incomplete beta function."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import Band, log_tail
from jaxcone._angle.implicit import Draw
from jaxcone._angle.solvers.inverse import invert_with, solve_deviance
from jaxcone._math.floats import divide, is_double, positive_or_one, tiny
from jaxcone._math.logarithms import exp, log
from jaxcone._math.random import Level

_HALVINGS = 3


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


def _surprisal_in_log_space(band: Band[int], deviance: Array) -> Array:
    return -log_tail(band.dim, band.mode, deviance, band.mode.cos_at(deviance))


def _surprisal_by_betainc(band: Band[int]) -> Callable[[Array], Array]:
    dim, mode = band.dim, band.mode
    mode_tail = _betainc_tail(dim, mode.sin, mode.cos)
    floor = tiny(mode_tail) / float(jnp.finfo(mode_tail.dtype).eps) ** 2
    trusted = (mode_tail >= floor) & (mode.sin >= floor**0.25) & (band.mass > 0.1)

    def by_betainc(deviance: Array) -> Array:
        tail = _betainc_tail(dim, mode.sin * exp(-deviance / 2), mode.cos_at(deviance))
        surprisal = -log(divide(tail, positive_or_one(mode_tail)))
        return jnp.where(trusted, surprisal, _surprisal_in_log_space(band, deviance))

    return by_betainc


class _Bracket(NamedTuple):
    """Two trial surprisals, and by how much the deviances fitted to them miss the true one."""

    ends: Array
    misses: Array


def _bisect_deviance(band: Band[int], surprisal: Array, uses_betainc: bool) -> Array:
    """The fitted solver gives the coordinate in which to bisect, and so a narrow first bracket."""
    in_log_space = functools.partial(_surprisal_in_log_space, band)
    measure = _surprisal_by_betainc(band) if uses_betainc else in_log_space

    def miss(trial: Array) -> Array:
        return measure(solve_deviance(band.dim, band.mode, trial)) - surprisal

    def halve(_: int, bracket: _Bracket) -> _Bracket:
        middle = bracket.ends.mean(0)
        error = miss(middle)
        replaced = jnp.stack([error < 0, ~(error < 0)])
        ends = jnp.where(replaced, middle[None], bracket.ends)
        return _Bracket(ends, jnp.where(replaced, error[None], bracket.misses))

    def narrow(steps: int, bracket: _Bracket) -> _Bracket:
        return lax.fori_loop(0, steps, halve, bracket)

    # The first bracket must hold the root, so its margin is well above the errors of the fit and of
    # betainc.
    margin = (1 + surprisal) * 2.0 ** (-30 if is_double(surprisal) else -13)
    ends = jnp.stack([jnp.maximum(surprisal - margin, 0), surprisal + margin])
    bracket = _Bracket(ends, lax.map(miss, ends))
    if uses_betainc:
        # A bracket that does not hold the root is replaced by one that does, and halved for longer.
        holds = ((bracket.misses[0] <= 0) | (ends[0] == 0)) & (bracket.misses[1] >= 0)
        wide = _Bracket(
            jnp.stack([0 * surprisal, 4 * surprisal + 4]),
            jnp.stack([-surprisal, 3 * surprisal + 4]),
        )
        bracket = jax.tree.map(lambda x, y: jnp.where(holds[None], x, y), bracket, wide)
        many = functools.partial(narrow, jnp.finfo(surprisal.dtype).nmant + 3)
        bracket = lax.cond(holds.all(), functools.partial(narrow, _HALVINGS), many, bracket)
    else:
        bracket = narrow(_HALVINGS, bracket)
    (left, right), (below, above) = bracket
    # Across what is left of the bracket the function is straight to rounding, so a secant step ends
    # the search.
    fraction = jnp.clip(-below / positive_or_one(above - below), 0, 1)
    return solve_deviance(band.dim, band.mode, left + fraction * (right - left))


def bisect(band: Band[int], level: Level) -> Draw:
    """The angle whose CDF in the band is `level`."""

    def solve(surprisal: Array) -> Array:
        in_log_space = functools.partial(_bisect_deviance, uses_betainc=False)
        # The relative error of betainc grows as dim·log(dim)·eps, JAX 0.10 cannot lower it inside
        # shard_map, and a TPU takes minutes to compile it.
        too_many = band.dim > (1024 if is_double(surprisal) else 32)
        if too_many or jax.sharding.get_abstract_mesh().manual_axes:
            return in_log_space(band, surprisal)
        by_betainc = functools.partial(_bisect_deviance, uses_betainc=True)
        return lax.platform_dependent(band, surprisal, tpu=in_log_space, default=by_betainc)

    return invert_with(solve, band, level)
