"""Arguments that are not yet checked, each typed by what a kernel will get in its place."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar, TypeVarTuple

import jax
import numpy as np
from jax import Array

from jaxcone._angle.law import FixedAngle
from jaxcone._angle.uniform import Method, UniformAngle
from jaxcone._calls.arrays import Values
from jaxcone._calls.kinds import ANGLE, CONCENTRATION, DIRECTION, INNER_ANGLE, TREE, Kind
from jaxcone._calls.options import check_method
from jaxcone._types import PyTree, Real
from jaxcone._vectors.cone import Angles, Cone
from jaxcone._vectors.direction import Direction

Inputs = TypeVarTuple("Inputs")
Input = TypeVar("Input")


@dataclass(slots=True)
class Argument:
    name: str
    kind: Kind
    given: object
    # A call fills these in.
    leaves: Sequence[Values] = ()  # one, unless it is a pytree
    dtype: np.dtype | None = None  # that it brings to promotion

    @property
    def value(self) -> Values:
        return self.leaves[0]


@dataclass(slots=True)
class Given(Generic[*Inputs]):
    """A kernel's inputs, with an `Argument` for each leaf. `+` adds one more, as to a tuple."""

    inputs: tuple[PyTree, ...]

    def __add__(self, other: "Given[Input]") -> "Given[*Inputs, Input]":
        return Given(self.inputs + other.inputs)

    def into(self, build: Callable[[*Inputs], Input]) -> "Given[Input]":
        """As the fields of one pytree."""
        fields: PyTree = self.inputs
        return Given((build(*fields),))


NOTHING: Given[()] = Given(())


def argument(name: str, kind: Kind, value: Real) -> Given[Array]:
    return Given((Argument(name, kind, value),))


def arguments(name: str, kind: Kind, values: Input) -> Given[Input]:
    """A pytree of arrays of one kind."""
    return Given((jax.tree.map(lambda leaf: Argument(name, kind, leaf), values),))


def direction(name: str, value: Real, kind: Kind = DIRECTION) -> Given[Direction]:
    return Given((Argument(name, kind, value),))


def tree_direction(name: str, value: PyTree) -> Given[Direction[list[Array]]]:
    return Given((Argument(name, TREE, value),))


def optional(given: Given[Input] | None) -> Given[Input | None]:
    return Given((None,) if given is None else given.inputs)


def optional_axis(function: str, axis: Real | None, dim: int | None) -> Given[Direction | None]:
    if axis is None and dim is None:
        raise ValueError(f"{function}: `axis` is None, so pass `dim` to sample about e_n.")
    return optional(None if axis is None else direction("axis", axis))


def given_angles(angle: Real, inner_angle: Real, outer: Kind = ANGLE) -> Given[Angles]:
    inner = argument("inner_angle", INNER_ANGLE, inner_angle)
    return (inner + argument("angle", outer, angle)).into(Angles)


def given_confinement(angle: Real, inner_angle: Real, outer: Kind = ANGLE) -> Given[Angles | None]:
    """None if the caller has left a law the whole sphere, where it may have closed forms."""
    is_plain = type(angle) is float and type(inner_angle) in (float, int)
    is_whole = is_plain and (inner_angle, angle) == (0, math.pi)
    return optional(None if is_whole else given_angles(angle, inner_angle, outer))


def given_concentration(value: Real, name: str = "concentration") -> Given[Array]:
    return argument(name, CONCENTRATION, value)


def given_cone(axis: Real, angle: Real, inner_angle: Real) -> Given[Cone]:
    return (direction("axis", axis) + given_angles(angle, inner_angle)).into(Cone)


def given_uniform_law(
    function: str, angle: Real, inner_angle: Real, method: Method
) -> Given[UniformAngle]:
    checked = check_method(function, method)
    return given_angles(angle, inner_angle).into(lambda angles: UniformAngle(angles, checked))


def given_rim(angle: Real) -> Given[FixedAngle]:
    return argument("angle", ANGLE, angle).into(FixedAngle)
