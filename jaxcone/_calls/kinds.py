"""The kinds of array argument: what each may hold, and what happens when it holds something else.

A kind has two defences. `check_values` raises an error for values on the host. `make_safe` runs
inside the jitted program, where nothing can raise: it puts harmless values in the invalid rows, so
that they cannot spoil the gradients of the others, and says which rows must become NaN.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._algorithm.recipe import AnyLayout
from jaxcone._calls.arrays import (
    SAFE_PEAK,
    Values,
    as_real_array,
    copy_from_caller,
    locate_first,
    rescale_rows,
    round_on_host,
    row_peak,
    widened,
)
from jaxcone._calls.options import promote, working_dtype
from jaxcone._calls.units import PER_SQUARE_RADIAN, PURE, RADIANS, without_unit
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import scale_subnormal, tiny, unit_scale
from jaxcone._types import Foreign, PyTree, Shape

Numbers = TypeVar("Numbers", np.ndarray, Array)

# float32 rounds π up, and by more than any other dtype.
LARGEST_ANGLE = float(np.float32(math.pi))
_TINY = float(np.finfo(np.float32).tiny)
_LARGEST_CONCENTRATION = float(np.float32(1e30))
_CURES_FOR_ZERO = {
    "tree.slerp": " With normalize=False an end may be zero.",
    **dict.fromkeys(
        ["tree.sample_cone", "tree.sample_rim"],
        " With no direction yet, as on a first step, use tree.sample_sphere.",
    ),
}


@dataclass(frozen=True, eq=False)
class Kind:
    """One number for each row, from `low` to `high`. The other kinds are its subclasses."""

    requirement: str  # This completes an error's "`name` must be …".
    low: float = -math.inf
    high: float = math.inf
    finite: bool = False
    # The result depends on the value's logarithm, so the value must not underflow to 0.
    on_log_scale: bool = False
    # A quantity is converted to the first of these that fits. With none, its unit does not count.
    units: tuple[str, ...] = PURE
    # So many trailing axes are no part of the batch.
    rank: ClassVar[int] = 0
    holds_vectors: ClassVar[bool] = False
    # These usual defaults are compiled in, so that a call on device arrays copies nothing there.
    literals: ClassVar[tuple[float, ...]] = ()

    def convert(self, function: str, name: str, given: Foreign) -> tuple[PyTree, np.dtype | None]:
        """The caller's value as an array, and the dtype that it brings to promotion."""
        if type(given) is not float:  # The commonest argument has no unit, and need not wait.
            given = without_unit(f"{function}: `{name}`", given, self.units)
        return as_real_array(function, name, given)

    def leaves(self, x: PyTree) -> Sequence[Values]:
        return (x,)

    def batch_shape(self, x: PyTree) -> Shape:
        return x.shape[: x.ndim - self.rank]

    def for_dtypes(self, given: np.dtype | None, working: np.dtype) -> "Kind":
        """This kind, with the bounds that suit the argument's dtype and the computation's."""
        return self

    def admits(self, x: Numbers) -> Numbers:
        """Whether each number is valid, for NumPy and JAX arrays alike."""
        inside = (x >= self.low) & (x <= self.high)
        return inside & (abs(x) < math.inf) if self.finite else inside

    def hint(self, invalid: float) -> str:
        """A guess at what the caller meant, to add to the error."""
        return ""

    def check_values(self, function: str, name: str, x: PyTree, working: np.dtype) -> PyTree:
        """Raise if a value on the host is invalid. Return it, rescaled if its kind allows that."""
        # A Python number is the commonest argument, and NumPy would take ten times as long.
        is_ordinary = isinstance(x, float) and (x == 0 or 1e-37 < abs(x) < 1e38)
        if is_ordinary and self.low <= x <= self.high:
            return x
        host = self._check_range(function, name, x)
        if x.itemsize > working.itemsize and (self.finite or self.on_log_scale):
            self._check_rounding(function, name, host, working)
        return x

    def _check_range(self, function: str, name: str, x: np.ndarray) -> np.ndarray:
        host = widened(x)
        with np.errstate(over="ignore"):
            admitted = self.admits(host)
        if admitted.all():
            return host
        index, where = locate_first(~admitted)
        value = float(host[index])
        raise ValueError(
            f"{function}: `{name}` must be {self.requirement}, got {value:.8g}{where}."
            f"{self.hint(value)}"
        )

    def _check_rounding(self, function: str, name: str, x: np.ndarray, dtype: np.dtype) -> None:
        """Refuse valid numbers that the dtype of the computation would turn into other answers."""
        info = jnp.finfo(dtype)
        lost = (abs(x) > float(info.max)) & self.finite
        lost |= (abs(x) < float(info.tiny)) & (x != 0) & self.on_log_scale
        if lost.any():
            index, where = locate_first(lost)
            raise ValueError(
                f"{function}: `{name}` holds {x[index]:.8g}{where}, which is outside the range of "
                f"{dtype}. Compute in float64: set jax_enable_x64, and pass no narrower argument."
            )

    def round(self, x: PyTree, working: np.dtype) -> PyTree:
        """Host data in the dtype of the computation, in memory that the caller does not hold."""
        rounded = round_on_host(x, working)
        return copy_from_caller(x) if rounded is x else rounded

    def align(self, x: PyTree, batch: Shape) -> PyTree:
        """Add leading axes until the value's batch has this rank."""
        return jnp.expand_dims(x, range(len(batch) + self.rank - x.ndim))

    def make_safe(self, x: PyTree, dtype: np.dtype) -> tuple[PyTree, Array]:
        """What the kernel gets, and the mask of the valid rows."""
        admitted = self.admits(x.astype(working_dtype(x.dtype)))
        safe = jnp.where(admitted, x.astype(dtype), min(max(self.low, 0.5), self.high))
        if self.rank:
            return safe, admitted.all(range(-self.rank, 0))
        return with_gradient(self._normalise(safe), safe), admitted

    def make_safe_in(self, space: AnyLayout, x: PyTree) -> tuple[PyTree, Array]:
        """`make_safe` for a kernel of vectors, whose layout can make directions of them."""
        return self.make_safe(x, space.dtype)

    def _normalise(self, x: Array) -> Array:
        # Only a GPU keeps subnormal numbers. They are flushed so that every device agrees.
        return jnp.where(abs(x) < tiny(x), 0, x)


class AngleKind(Kind):
    """An angle in radians. π as float32 rounds it up stands for π."""

    literals = (0.0, math.pi)

    def hint(self, invalid: float) -> str:
        if not LARGEST_ANGLE < invalid <= 360:
            return ""
        if invalid < 3.16:
            return " If that is π, pass math.pi."
        return f" If that is in degrees, pass math.radians({invalid:g})."

    def _normalise(self, x: Array) -> Array:
        return jnp.minimum(super()._normalise(x), math.pi)


class LengthKind(Kind):
    """The length of a draw."""

    literals = (1.0,)


@dataclass(frozen=True, eq=False)
class DotProductKind(Kind):
    """A cosine or its like, which the caller's own sum may have rounded past its bounds."""

    # The dtype does not show how coarse that sum was: it may have been taken in a narrower one.
    least_slack: float = 2.0**-6

    # Kinds are constants, and `jit` compares them by identity, so each variant is made once.
    @functools.cache  # noqa: B019
    def for_dtypes(self, given: np.dtype | None, working: np.dtype) -> Kind:
        slack = max(self.least_slack, 0 if given is None else 4 * float(jnp.finfo(given).eps))
        return replace(self, low=self.low - slack, high=self.high + slack)


class ConcentrationKind(Kind):
    """A von Mises–Fisher concentration, which may be inf, and may be larger in float64."""

    def for_dtypes(self, given: np.dtype | None, working: np.dtype) -> Kind:
        return _DOUBLE_CONCENTRATION if working == np.float64 else self

    def admits(self, x: Numbers) -> Numbers:
        return super().admits(x) | (x == math.inf)


@dataclass(frozen=True, eq=False)
class VectorKind(Kind):
    """A vector for each row, on the last axis, whose coordinates are each from `low` to `high`."""

    units: tuple[str, ...] = ()
    shortest: int = 2  # This is the least length of the last axis.
    missing: int = 0  # The last axis is so many coordinates short of `dim`.
    rank: ClassVar[int] = 1
    holds_vectors: ClassVar[bool] = True


class DirectionKind(VectorKind):
    """A vector of any length but 0 for each row. The kernel gets a `Direction`."""

    def check_values(self, function: str, name: str, x: PyTree, working: np.dtype) -> PyTree:
        peak = row_peak(x)
        bad = ~((peak > 0) & (peak < math.inf))
        if bad.any():
            index, where = locate_first(bad)
            fault = "a zero vector" if peak[index] == 0 else "a vector with NaN or infinity"
            raise ValueError(
                f"{function}: `{name}` must be {self.requirement}, got {fault}{where}. "
                "Pass a vector that has a direction."
            )
        return rescale_rows(x, peak)

    def make_safe_in(self, space: AnyLayout, x: PyTree) -> tuple[PyTree, Array]:
        direction = space.read_direction(x)
        return direction, direction.valid


def _read_direction_or_zero(space: AnyLayout, x: PyTree) -> tuple[PyTree, Array]:
    # A sum of zeros is NaN if any number was NaN or infinite.
    zero = space.total(lambda part: 0 * part.astype(space.dtype), [jax.lax.stop_gradient(x)], [])
    return space.read_direction(x), zero == 0


class DirectionOrZeroKind(VectorKind):
    """A finite vector for each row. The kernel gets a `Direction`, which is invalid if it is 0."""

    def make_safe_in(self, space: AnyLayout, x: PyTree) -> tuple[PyTree, Array]:
        return _read_direction_or_zero(space, x)


class PointSetKind(VectorKind):
    """A set of directions for each row. The kernel gets a `Direction`.

    Any point is valid if it has no weight. So `check` judges points and weights together on the
    host, and the kernel does so in the program.
    """

    rank: ClassVar[int] = 2

    def check_values(self, function: str, name: str, x: PyTree, working: np.dtype) -> PyTree:
        return x

    def make_safe_in(self, space: AnyLayout, x: PyTree) -> tuple[PyTree, Array]:
        return space.read_direction(x), jnp.array(True)


class WeightsKind(Kind):
    """A number for each point of each row. Only their proportions count."""

    rank: ClassVar[int] = 1

    def check_values(self, function: str, name: str, x: PyTree, working: np.dtype) -> PyTree:
        self._check_range(function, name, x)
        return x

    def make_safe(self, x: PyTree, dtype: np.dtype) -> tuple[PyTree, Array]:
        """The weights at a size at which their sum neither overflows nor vanishes."""
        x = x.astype(dtype)
        fixed = jax.lax.stop_gradient(x)
        # Three reductions cost a CPU a fraction of what a mask of the valid weights would. Only the
        # sum is sure to see a NaN.
        least, peak, total = (f(fixed, -1, keepdims=True) for f in (jnp.min, jnp.max, jnp.sum))
        valid = self.admits(least) & self.admits(peak) & ~jnp.isnan(total)
        scale = jnp.where(valid, unit_scale(peak), 0)
        scaled = jnp.where(valid, scale_subnormal(fixed, scale), 1)
        return with_gradient(scaled, x * scale), valid[..., 0]


class _PytreeKind(Kind):
    """A pytree of arrays that have been converted already, and that may hold any values."""

    def convert(self, function: str, name: str, given: Foreign) -> tuple[PyTree, np.dtype | None]:
        return given, None

    def leaves(self, x: PyTree) -> Sequence[Values]:
        return jax.tree.leaves(x)

    def round(self, x: PyTree, working: np.dtype) -> PyTree:
        return jax.tree.map(copy_from_caller, x)

    def check_values(self, function: str, name: str, x: PyTree, working: np.dtype) -> PyTree:
        return x

    def make_safe(self, x: PyTree, dtype: np.dtype) -> tuple[PyTree, Array]:
        return x, jnp.array(True)


class TreeShapeKind(_PytreeKind):
    """A list of leaves that make one vector, whose values do not count."""

    holds_vectors: ClassVar[bool] = True

    def batch_shape(self, x: PyTree) -> Shape:
        return ()

    def align(self, x: PyTree, batch: Shape) -> PyTree:
        return x


class TreeDirectionKind(TreeShapeKind):
    """One direction, whose coordinates are a list of leaves. The kernel gets a `Direction`."""

    def check_values(self, function: str, name: str, x: PyTree, working: np.dtype) -> PyTree:
        wide = [widened(np.asarray(leaf)) for leaf in x]
        peak = float(np.max([abs(leaf).max(initial=0) for leaf in wide]))
        limits = jnp.finfo(working_dtype(promote([leaf.dtype for leaf in x])))
        if peak < float(limits.tiny):
            raise ValueError(
                f"{function}: `{name}` must be finite and not zero in {limits.dtype}, but its "
                f"largest magnitude is {peak:g}.{_CURES_FOR_ZERO.get(function, '')}"
            )
        if peak > SAFE_PEAK:
            return x
        pairs = zip(wide, x, strict=True)
        return [np.ldexp(leaf, -np.frexp(peak)[1]).astype(own.dtype) for leaf, own in pairs]

    def make_safe_in(self, space: AnyLayout, x: PyTree) -> tuple[PyTree, Array]:
        direction = space.read_direction(x)
        return direction, direction.valid


class TreeDirectionOrZeroKind(TreeShapeKind):
    """One finite vector of leaves. The kernel gets a `Direction`, which is invalid if it is 0."""

    def make_safe_in(self, space: AnyLayout, x: PyTree) -> tuple[PyTree, Array]:
        return _read_direction_or_zero(space, x)


class DimensionFitsKind(_PytreeKind):
    """The `Sweep` that stands for an array of dimensions. We make it, so it is always valid."""

    def batch_shape(self, x: PyTree) -> Shape:
        return x.dims.shape

    def align(self, x: PyTree, batch: Shape) -> PyTree:
        return jax.tree.map(lambda leaf: Kind.align(self, leaf, batch), x)


ANGLE = AngleKind("an angle in radians, from 0 to π", 0.0, LARGEST_ANGLE, units=RADIANS)
LOG_SCALE_ANGLE = replace(ANGLE, on_log_scale=True)
ACUTE_ANGLE = AngleKind(
    "an angle in radians, above 0 and at most π/2", _TINY, LARGEST_ANGLE / 2, units=RADIANS
)
NUMBER = Kind("a number")
ANY_ANGLE = replace(NUMBER, units=RADIANS)
ANY_LOG_SCALE_ANGLE = replace(ANY_ANGLE, on_log_scale=True)
PROBABILITY = Kind("from 0 to 1", 0.0, 1.0)
CONCENTRATION = ConcentrationKind(
    "from 0 to 1e30 (1e100 in float64), or inf",
    0.0,
    _LARGEST_CONCENTRATION,
    units=PER_SQUARE_RADIAN,
)
_DOUBLE_CONCENTRATION = ConcentrationKind("from 0 to 1e100, or inf", 0.0, 1e100)
ANY_CONCENTRATION = Kind("from 0 to inf", low=0.0, units=PER_SQUARE_RADIAN)
MEAN_DISTANCE = DotProductKind("from 0 to 1", 0.0, 1.0, on_log_scale=True, least_slack=2.0**-16)
VECTOR = VectorKind("finite", finite=True)
CHART_POINT = replace(VECTOR, shortest=1, missing=1)
CUBE_POINT = VectorKind("from 0 to 1", 0.0, 1.0, on_log_scale=True, shortest=1, missing=1)
DIRECTION = DirectionKind("finite and not zero")
DIRECTION_OR_ZERO = DirectionOrZeroKind("finite", finite=True)
POINTS = PointSetKind("finite and not zero, where they have weight")
TREE = TreeDirectionKind("finite and not zero")
TREE_OR_ZERO = TreeDirectionOrZeroKind("finite")
TREE_SHAPE = TreeShapeKind("an array")
DIMENSION_FITS = DimensionFitsKind("the fits of whole numbers")

# An argument's name picks its kind, unless the call of `check` says otherwise.
KIND_BY_NAME: dict[str, Kind] = {
    **dict.fromkeys(["x", "y", "base", "point", "axis", "axis_p", "axis_q"], DIRECTION),
    **dict.fromkeys(["angle", "inner_angle", "angle_q", "inner_angle_q", "separation"], ANGLE),
    **dict.fromkeys(["angle1", "angle2"], LOG_SCALE_ANGLE),
    **dict.fromkeys(["concentration", "concentration_p", "concentration_q"], CONCENTRATION),
    "theta": ANY_ANGLE,
    "t": Kind("finite", finite=True),
    "z": VECTOR,
    "tangent": replace(DIRECTION_OR_ZERO, units=RADIANS),
    "length": LengthKind("finite and not negative", low=0.0, finite=True, units=()),
    "u": replace(PROBABILITY, on_log_scale=True),
    "fraction": PROBABILITY,
    "log_fraction": Kind("a natural logarithm, at most 0", high=0.0, on_log_scale=True),
    "cosine": DotProductKind("a cosine, from -1 to 1", -1.0, 1.0),
    "distance": DotProductKind("1 - cos θ, from 0 to 2", 0.0, 2.0, on_log_scale=True),
    # Past 1 the concentration is infinite, so a mean cosine is forgiven less.
    "mean_cosine": DotProductKind("from 0 to 1", 0.0, 1.0, least_slack=2.0**-16),
    "natural": VectorKind("from -1e30 to 1e30", -_LARGEST_CONCENTRATION, _LARGEST_CONCENTRATION),
    "weights": WeightsKind("finite and not negative", low=0.0, finite=True, units=()),
    "sigma": Kind("positive and finite", low=_TINY, finite=True),
    "levels": VectorKind("CDF values, from 0 to 1", 0.0, 1.0, shortest=1),
    "log_weights": VectorKind("finite or -inf", high=3e38, shortest=1),
}


def kind_named(function: str, name: str) -> Kind:
    if name not in KIND_BY_NAME:
        raise LookupError(
            f"{function}: no kind says what an argument named `{name}` may hold. Add the name to "
            "KIND_BY_NAME in jaxcone/_calls/kinds.py, or pass its kind to `check` in `kinds`."
        )
    return KIND_BY_NAME[name]
