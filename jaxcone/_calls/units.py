"""Quantities that carry a unit, as those of Astropy and Pint do. NumPy would drop it in silence."""

from collections.abc import Sequence

import jax

from jaxcone._types import Foreign

# A number with no dimension counts as radians, as a plain one does.
RADIANS, PER_SQUARE_RADIAN, PURE = ("rad", ""), ("rad**-2", ""), ("",)
_NAMES_OF_RADIANS = "", "1", "rad", "radian", "radians"


def _unit_of(value: Foreign) -> Foreign:
    """The unit of a quantity, or the name of one that labels an array, or None."""
    for name in ("unit", "units"):
        unit = getattr(value, name, None)
        if isinstance(unit, str) or (unit is not None and hasattr(value, "to")):
            return unit
    return None


def _in_first_that_fits(label: str, value: Foreign, units: Sequence[Foreign]) -> Foreign:
    for unit in units:
        try:
            converted = value.to(unit)
        except Exception:  # Each library has errors of its own, and they share no other base.
            continue
        return getattr(converted, "magnitude", converted)
    wanted = "radians" if units == RADIANS else str(units[0]) or "a pure number"
    raise TypeError(
        f"{label} is in {_unit_of(value)}, which cannot be converted to {wanted}. Convert it "
        "yourself, and pass plain numbers."
    )


def without_unit(label: str, value: Foreign, units: Sequence[str]) -> Foreign:
    """The value's numbers in the first of these units that fits.

    With no units, as for a vector, every quantity in a list takes the unit of the first.
    """
    wanted: list[Foreign] = list(units)

    def strip(part: Foreign) -> Foreign:
        if isinstance(part, list | tuple):
            return part if set(map(type, part)) <= {float, int} else list(map(strip, part))
        if isinstance(part, float | int | jax.Array) or (unit := _unit_of(part)) is None:
            return part
        if not isinstance(unit, str):
            if not wanted:
                wanted.append(unit)
            return _in_first_that_fits(label, part, tuple(wanted))
        # A mere label, as in xarray and netCDF, cannot convert itself.
        if units == RADIANS and unit.lower() not in _NAMES_OF_RADIANS:
            raise TypeError(
                f"{label} is labelled {unit!r}, but must be in radians. Convert its values, as "
                "with numpy.radians(numpy.asarray(x)) for degrees."
            )
        return part

    return strip(value)
