"""Geometry on a large batch, beside the lines that one would write by hand.

Those lines lose small angles, and their gradients are NaN for equal vectors. They take their array
library first, so that NumPy can run them in float64.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

import jaxcone
from jaxcone import vmf

# A pairwise score is against this many axes.
AXES = 1024


def _length(xp, x):
    return xp.linalg.norm(x, axis=-1, keepdims=True)


def _dot(x, y):
    return (x * y).sum(-1, keepdims=True)


def _units_and_angle(xp, x, y):
    x, y = x / _length(xp, x), y / _length(xp, y)
    return x, y, xp.arccos(xp.clip(_dot(x, y), -1, 1))


def angle_between(xp, x, y):
    return _units_and_angle(xp, x, y)[2][..., 0]


def slerp(xp, x, y, t):
    (x, y, angle), t = _units_and_angle(xp, x, y), t[..., None]
    return (xp.sin((1 - t) * angle) * x + xp.sin(t * angle) * y) / xp.sin(angle)


def slerp_with_scale(xp, x, y, t):
    length = (1 - t[..., None]) * _length(xp, x) + t[..., None] * _length(xp, y)
    return length * slerp(xp, x, y, t)


def log_map(xp, base, point):
    base, point, angle = _units_and_angle(xp, base, point)
    across = point - _dot(base, point) * base
    return angle * across / _length(xp, across)


def exp_map(xp, base, tangent):
    base = base / _length(xp, base)
    across = tangent - _dot(base, tangent) * base
    angle = _length(xp, across)
    return xp.cos(angle) * base + xp.sin(angle) * across / angle


def project(xp, x, axis, angle):
    (x, axis, apart), angle = _units_and_angle(xp, x, axis), angle[..., None]
    across = x - _dot(x, axis) * axis
    on_rim = xp.cos(angle) * axis + xp.sin(angle) * across / _length(xp, across)
    return xp.where(apart <= angle, x, on_rim)


def _log_normalizer_by_scipy(dim, kappa):
    order = dim / 2 - 1
    log_bessel = np.log(special.ive(order, kappa)) + kappa
    return log_bessel + dim / 2 * np.log(2 * np.pi) - order * np.log(kappa)


def pairwise_log_prob(xp, x, axes, kappas):
    """JAX has no Bessel function of a high order, so there the normaliser is jaxcone's."""
    x, axes = x / _length(xp, x), axes / _length(xp, axes)
    if xp is np:
        return kappas * (x @ axes.T) - _log_normalizer_by_scipy(x.shape[-1], kappas)
    cosines = jnp.matmul(x, axes.T, precision="highest")
    return kappas * cosines - vmf.log_normalizer(x.shape[-1], kappas)


class Function(NamedTuple):
    ours: Callable
    by_hand: Callable
    numbers: tuple[float, float] | None = None  # This is the range of any third argument.


PAIRWISE = "pairwise `vmf.log_prob`"
MAPS = {
    "`slerp`": Function(jaxcone.slerp, slerp, (0, 1)),
    "`slerp(normalize=False)`": Function(
        functools.partial(jaxcone.slerp, normalize=False), slerp_with_scale, (0, 1)
    ),
    "`log_map`": Function(jaxcone.log_map, log_map),
    "`exp_map`": Function(jaxcone.exp_map, exp_map),
    "`project`": Function(jaxcone.project, project, (0.1, 3)),
}
FUNCTIONS = MAPS | {
    "`angle_between`": Function(jaxcone.angle_between, angle_between),
    PAIRWISE: Function(
        lambda x, axes, kappas: vmf.log_prob(x[:, None], axes, kappas),
        pairwise_log_prob,
        (400, 3000),
    ),
}


@dataclass(frozen=True)
class Geometry:
    name: str
    rows: int
    dim: int
    gradient: bool = False

    def __str__(self):
        return f"{self.name}, {self.rows:,} × {self.dim:,}" + ", with gradient" * self.gradient

    @property
    def function(self):
        return FUNCTIONS[self.name]

    @property
    def is_per_row(self):
        """Whether the arguments after the first have a row for each of the first's."""
        return self.name != PAIRWISE

    def arguments(self):
        """Two sets of vectors, any numbers, and for a gradient the result's cotangent."""
        keys = iter(jax.random.split(jax.random.key(1), 4))

        def uniform(shape, low=-1, high=1):
            return jax.random.uniform(next(keys), shape, "float32", low, high)

        others, numbers = self.rows if self.is_per_row else AXES, self.function.numbers
        found = [uniform((self.rows, self.dim)), uniform((others, self.dim))]
        found += [uniform((others,), *numbers)] if numbers else []
        if self.gradient:
            found.append(uniform(jax.eval_shape(self.function.ours, *found).shape))
        return found

    def _call(self, function, arguments):
        if not self.gradient:
            return function(*arguments)
        value, pullback = jax.vjp(function, *arguments[:-1])
        return value, pullback(arguments[-1])

    def run(self, *arguments):
        return self._call(self.function.ours, arguments)

    def by_hand(self, *arguments):
        return self._call(functools.partial(self.function.by_hand, jnp), arguments)
