"""Read and check the command line."""

import argparse
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from jaxcone._angle.uniform import METHODS, Method
from jaxcone._calls.call import Call
from jaxcone._calls.kinds import given_angles
from jaxcone._calls.options import MAX_VECTOR_LENGTH

_DEFAULT_COUNT = 10_000


class UsageError(Exception):
    """A mistake that the user can mend, worded in one line."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see --help)")


@dataclass(frozen=True)
class Request:
    dim: int
    axes: np.ndarray | None  # (1, dim) or (count, dim); None is e_n
    angle: float
    inner_angle: float
    count: int
    seed: int
    method: Method
    out: Path | None
    plot: Path | None


def _parser() -> _Parser:
    parser = _Parser(
        prog="python -m jaxcone",
        description="Draw uniform unit vectors from a cone in float32, and check their angles.",
    )
    add = parser.add_argument
    add("--dim", type=int, help="the dimension; without --axis, the axis is the last coordinate")
    add("--axis", help="comma-separated numbers, or a .npy file of one axis or one for each sample")
    add("--angle", type=float, required=True, help="the half-angle in radians, from 0 to pi")
    add("--inner-angle", type=float, default=0.0, help="the inner half-angle of a hollow cone")
    add("--count", type=int, help=f"how many samples (default: {_DEFAULT_COUNT}, or one per axis)")
    add("--seed", type=int, default=0, help="from 0 to 2**32 - 1 (default: 0)")
    add("--method", choices=METHODS, default="inverse", help="how to draw the angle")
    add("--out", type=Path, metavar="FILE.npy", help="save the samples, of shape (count, dim)")
    add("--plot", type=Path, metavar="FILE.png", help="plot the angles over their exact density")
    return parser


def _attach_negative_values(arguments: Sequence[str]) -> list[str]:
    """argparse would take the value in `--axis -1,0` for a flag."""
    joined: list[str] = []
    for word in arguments:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-[\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _read_axes(text: str) -> np.ndarray:
    if not text.lower().endswith(".npy") and not os.path.isfile(text):
        try:
            return np.array([float(number) for number in text.strip(" []()").split(",")])
        except ValueError:
            raise UsageError(
                f"--axis must be comma-separated numbers or a .npy file, got {text[:60]!r}"
            ) from None
    try:
        # Mapped, so that a file larger than memory is read a chunk at a time.
        return np.lib.format.open_memmap(text, mode="r")
    except OSError as error:
        raise UsageError(f"cannot read --axis {text}: {error.strerror}") from None
    except ValueError:
        raise UsageError(f"--axis {text} is not an array of numbers saved by numpy.save") from None


def _check_axes(axes: np.ndarray) -> np.ndarray:
    if axes.dtype.kind not in "biuf":
        raise UsageError(f"--axis must hold real numbers, not {axes.dtype}")
    if axes.ndim not in (1, 2) or axes.shape[-1] < 2 or not axes.size:
        raise UsageError(
            f"--axis must have shape (dim,) or (count, dim) with dim at least 2, got {axes.shape}"
        )
    return np.atleast_2d(axes)


def _check_angles(dim: int, angle: float, inner_angle: float) -> None:
    try:
        Call("", given_angles(angle, inner_angle), dim=dim)
    except ValueError as error:
        flagged = re.sub(r"`(\w+)`", lambda name: "--" + name[1].replace("_", "-"), str(error))
        in_radians = re.sub(
            r"math\.radians\((.+)\)", lambda value: f"{np.radians(float(value[1])):.7g}", flagged
        )
        raise UsageError(in_radians.removeprefix(": ")) from None


def parse(arguments: Sequence[str]) -> Request:
    given = _parser().parse_args(_attach_negative_values(arguments))
    axes = None if given.axis is None else _check_axes(_read_axes(given.axis))
    if axes is None and given.dim is None:
        raise UsageError("give --dim or --axis")
    dim = given.dim if axes is None else axes.shape[1]
    if given.dim not in (None, dim):
        raise UsageError(f"--dim is {given.dim} but --axis has {dim} coordinates; drop --dim")
    if dim > MAX_VECTOR_LENGTH:
        raise UsageError(f"--dim must be below 2**31, got {dim}")
    _check_angles(dim, given.angle, given.inner_angle)

    count = _DEFAULT_COUNT if given.count is None else given.count
    if axes is not None and len(axes) > 1:
        if given.count not in (None, len(axes)):
            raise UsageError(
                f"--count is {count} but --axis holds {len(axes)} axes, one for each sample; "
                "drop --count"
            )
        count = len(axes)
    if count < 1:
        raise UsageError(f"--count must be at least 1, got {count}")
    if not 0 <= given.seed < 2**32:
        raise UsageError(f"--seed must be from 0 to 2**32 - 1, got {given.seed}")
    if given.out and given.plot and given.out.resolve() == given.plot.resolve():
        raise UsageError("--out and --plot must be different files")
    angles = given.angle, given.inner_angle
    return Request(dim, axes, *angles, count, given.seed, given.method, given.out, given.plot)
