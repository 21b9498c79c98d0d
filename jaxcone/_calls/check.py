"""The first half of a public function: convert, promote and check its array arguments, by name."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import NamedSharding
from jax.typing import DTypeLike

from jaxcone._angle.fits import fit_sweep
from jaxcone._calls import options
from jaxcone._calls.arrays import (
    check_dims,
    is_on_device,
    is_on_host,
    locate_first,
    rescale_rows,
    round_on_host,
    row_peak,
    widened,
)
from jaxcone._calls.kinds import (
    CHART_POINT,
    DIMENSION_FITS,
    NUMBER,
    POINTS,
    TREE,
    TREE_OR_ZERO,
    VECTOR,
    Kind,
    VectorKind,
    kind_named,
)
from jaxcone._calls.options import warn_caller
from jaxcone._types import Foreign, PyTree, Real, Shape

# Each inner angle must be at most its outer one.
BANDS = ("inner_angle", "angle"), ("inner_angle_q", "angle_q")


class Call(NamedTuple):
    """The arguments of one call of a public function, as `check` has converted them."""

    function: str  # Every message starts with this name.
    values: dict[str, PyTree]
    kinds: dict[str, Kind]
    # A Python number, an integer array or a weakly typed one brings no dtype to promotion.
    given_dtypes: dict[str, np.dtype | None]
    dtype: np.dtype  # This is the result's.
    working_dtype: np.dtype
    dim: int | None
    batch_shape: Shape
    checks_device: bool  # True if values on a device have still to be checked.
    leaf_paths: tuple[str, ...]  # A call's pytrees all have these leaves.
    # Only a draw has the rest. If it is padded, `unpadded` holds the caller's batch shape.
    key: Array | None = None
    out_sharding: NamedSharding | None = None
    unpadded: Array | None = None

    @property
    def has_points(self) -> bool:
        return self.kinds.get("x") is POINTS

    def rounding_dtype(self, name: str) -> np.dtype:
        """The dtype to which an argument has been rounded."""
        given = self.given_dtypes[name]
        return self.working_dtype if given is None else jax.dtypes.canonicalize_dtype(given)


def _agree_on_dim(
    function: str, values: dict[str, PyTree], kinds: dict[str, Kind], dims: list[Foreign]
) -> int | None:
    """`dims` holds the caller's `dim`, if the function has one. Beside vectors it may be None."""
    vectors = [
        (name, k, values[name].shape) for name, k in kinds.items() if isinstance(k, VectorKind)
    ]
    for name, kind, shape in vectors:
        options.refuse_symbolic(function, name, shape[-1:])
        if not shape or shape[-1] < kind.shortest:
            raise ValueError(
                f"{function}: `{name}` must have a last axis of length at least "
                f"{kind.shortest}, got shape {shape}. Put the coordinates on the last axis."
            )
    sizes = [shape[-1] + kind.missing for _, kind, shape in vectors]
    sizes += [options.check_dim(function, dim) for dim in dims if dim is not None or not vectors]
    if len(set(sizes)) > 1:
        names = [*(f"`{name}` of shape {shape}" for name, _, shape in vectors), "`dim`"]
        listing = " but ".join(map("{} gives {}".format, names, sizes))
        raise ValueError(f"{function}: {listing} as the dimension. Make them agree.")
    return sizes[0] if sizes else None


def _broadcast(function: str, values: dict[str, PyTree], kinds: dict[str, Kind]) -> Shape:
    shapes = {name: kind.batch_shape(values[name]) for name, kind in kinds.items()}
    if len(distinct := set(shapes.values()) - {()}) < 2:
        return distinct.pop() if distinct else ()
    try:
        return jnp.broadcast_shapes(*shapes.values())
    except (TypeError, ValueError):
        listing = ", ".join(f"`{name}` {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(
            f"{function}: the batch shapes do not broadcast: {listing}. "
            "Give one value for all rows or one for each row."
        ) from None


def _check_band(
    function: str, inner_angle: np.ndarray, angle: np.ndarray, dtype: np.dtype, on_log_scale: bool
) -> None:
    if isinstance(inner_angle, float) and inner_angle == 0:
        return
    ends = (np.minimum(widened(x), math.pi) for x in (inner_angle, angle))
    given_lo, given_hi = np.broadcast_arrays(*ends)
    lo, hi = given_lo.astype(dtype), given_hi.astype(dtype)
    if np.any(lo > hi):
        index, where = locate_first(lo > hi)
        raise ValueError(
            f"{function}: `inner_angle` must be at most `angle`, got {lo[index]} > {hi[index]}"
            f"{where}. Swap them; a cap's complement is inner_angle=θ, angle=π."
        )
    # If one angle was narrow already, the two are the same number, rounded and not.
    collapsed = (lo == hi) & (given_lo > 0) & (given_lo < given_hi)
    if min(inner_angle.itemsize, angle.itemsize) > dtype.itemsize and collapsed.any():
        index, where = locate_first(collapsed)
        message = (
            f"{function}: `inner_angle` {given_lo[index]} and `angle` {given_hi[index]}{where} are "
            f"one number in {dtype}, so the band becomes a rim. To keep its width, compute in "
            "float64: set jax_enable_x64, and pass no narrower argument."
        )
        if on_log_scale:  # A rim's draws are the band's to rounding, but its log area is not.
            raise ValueError(message)
        warn_caller(message)


def _check_points(function: str, values: dict[str, PyTree], dtype: np.dtype) -> None:
    """Each set must have a point of some weight, and each such point a direction."""
    x = round_on_host(values["x"], dtype)
    weights = round_on_host(values.get("weights", np.ones(1)), dtype)
    if x.ndim < 2 or x.shape[-2] == 0:
        raise ValueError(f"{function}: `x` must have shape (..., count, dim), got {x.shape}.")
    if "weights" in values and weights.shape[-1:] != x.shape[-2:-1]:
        raise ValueError(
            f"{function}: `weights` must have one for each of the {x.shape[-2]} points on "
            f"its last axis, got shape {weights.shape}."
        )

    def is_usable(peaks: np.ndarray) -> bool:
        return bool(((peaks >= np.finfo(dtype).tiny) & (peaks < math.inf)).all())

    if not is_on_host(weights):
        return
    if not is_usable(row_peak(weights)):
        raise ValueError(
            f"{function}: `weights` must not all be 0, nor overflow, in {dtype}. "
            "If they are very small or very large, divide them by the largest."
        )
    if is_on_host(x) and not is_usable(np.where(weights == 0, 1, row_peak(x))):
        raise ValueError(
            f"{function}: `x` holds a zero vector, NaN, or a vector beyond the range of "
            f"{dtype}. Rescale it, drop it, or give it weight 0."
        )


def _check_leaves(function: str, name: str, paths: tuple[str, ...], leaves: list[PyTree]) -> None:
    for path, leaf in zip(paths, leaves, strict=True):
        if is_on_host(leaf):
            # A leaf is returned in its own dtype, which is narrower unless x64 is on.
            VECTOR.check_values(function, name + path, leaf, options.promote([leaf.dtype]))


def _check_host_values(call: Call) -> None:
    """Raise if a value on the host is invalid, and rescale those that float32 could not hold."""
    function, values, dtype = call.function, call.values, call.working_dtype
    for name, kind in call.kinds.items():
        if kind in (TREE, TREE_OR_ZERO):
            _check_leaves(function, name, call.leaf_paths, values[name])
        if all(map(is_on_host, kind.leaves(values[name]))):
            values[name] = kind.check_values(function, name, values[name], dtype)
    for inner, outer in BANDS:
        if is_on_host(values.get(inner)) and is_on_host(values[outer]):
            on_log_scale = call.kinds[outer].on_log_scale
            _check_band(function, values[inner], values[outer], dtype, on_log_scale)
    if call.has_points:
        _check_points(function, values, dtype)
        values |= {
            name: rescale_rows(x, row_peak(x)) for name, x in values.items() if is_on_host(x)
        }


def check(
    function: str,
    *,
    dtype: DTypeLike | None = None,
    kinds: Mapping[str, Kind] | None = None,
    strict: bool = True,
    leaf_paths: tuple[str, ...] = (),
    **given: Foreign,
) -> Call:
    """Check shapes and types, and the values that are on the host. `run` checks the other values.

    Args:
        function: the public name, for messages.
        dtype: the result's dtype. None promotes it from the arguments.
        kinds: the kinds that differ from those in `KIND_BY_NAME`.
        strict: if False, an invalid value only gives NaN, as it would if it were traced.
        leaf_paths: the names of any pytrees' leaves, for messages.
        **given: the array arguments, under the names that the kernel takes them by, and `dim` if
            the function has one.
    """
    dims = [given.pop("dim")] if "dim" in given else []
    kinds = {name: (kinds or {}).get(name) or kind_named(function, name) for name in given}
    values, dtypes = {}, {}
    for name, kind in kinds.items():
        values[name], dtypes[name] = kind.convert(function, name, given[name])
    if dtype is None:
        dtype = options.promote([x for x in dtypes.values() if x is not None])
    else:
        dtype = options.check_dtype(function, dtype)
    working = options.working_dtype(dtype)
    kinds = {name: kind.for_dtypes(dtypes[name], working) for name, kind in kinds.items()}
    dim, batch = _agree_on_dim(function, values, kinds, dims), _broadcast(function, values, kinds)
    call = Call(function, values, kinds, dtypes, dtype, working, dim, batch, strict, leaf_paths)
    try:
        _check_host_values(call)
    except ValueError:
        if strict:
            raise
    return call


def check_sweep(function: str, *, dim: Real, inverse: bool = False, **given: Foreign) -> Call:
    """`check`, where `dim` may be an array. The fits then go in as data, so one program serves all.

    An `inverse` function needs each dimension's first guess beside its areas.
    """
    if isinstance(dims := check_dims(function, dim), int):
        return check(function, dim=dims, **given)
    call = check(function, **given)
    call.values["dim"] = fit_sweep(dims, call.working_dtype, inverse)
    call.kinds["dim"] = DIMENSION_FITS
    return call._replace(batch_shape=_broadcast(function, call.values, call.kinds))


def with_complement(call: Call, name: str, whole: float = 1.0) -> Call:
    """Give the kernel `complement`, which is whole − |x|, if x is host data about to be rounded.

    Rounding would take a number just short of the whole to the whole itself.
    """
    x, rank = call.values[name], call.kinds[name].rank
    if is_on_host(x) and x.itemsize > call.working_dtype.itemsize:
        call.values["complement"] = whole - abs(x)
        call.kinds["complement"] = CHART_POINT if rank else NUMBER
    return call


def fetch_and_check(call: Call) -> Call:
    """Check the values on a device as if they were on the host, where an error can name them."""

    def fetch(x: PyTree) -> PyTree:
        return next(copies) if is_on_device(x) else x

    def put_back(own: PyTree, fetched: PyTree, checked: PyTree) -> PyTree:
        if checked is fetched or not is_on_device(own):
            return own
        return jax.device_put(checked.astype(own.dtype), own.sharding if own.committed else None)

    names, values = list(call.values), list(call.values.values())
    copies = iter(jax.device_get(list(filter(is_on_device, jax.tree.leaves(values)))))
    fetched = jax.tree.map(fetch, values)
    on_host = call._replace(values=dict(zip(names, fetched, strict=True)))
    _check_host_values(on_host)
    values = jax.tree.map(put_back, values, fetched, list(on_host.values.values()))
    return call._replace(values=dict(zip(names, values, strict=True)), checks_device=False)


def optional_axis(function: str, axis: Real | None, dim: int | None) -> dict[str, PyTree]:
    """A sampler's `axis` for `check`, or nothing if it is None and so stands for e_n."""
    if axis is None and dim is None:
        raise ValueError(f"{function}: `axis` is None, so pass `dim` to sample about e_n.")
    return {} if axis is None else {"axis": axis}


def optional_band(inner_angle: Real, angle: Real) -> dict[str, PyTree]:
    """The two angles for `check`, or nothing for the whole sphere, which has closed forms."""
    are_python_numbers = type(angle) is float and type(inner_angle) in (float, int)
    is_whole = are_python_numbers and (inner_angle, angle) == (0, math.pi)
    return {} if is_whole else {"inner_angle": inner_angle, "angle": angle}
