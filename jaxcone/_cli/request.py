"""Read and check the command line, with numbers as people type them."""

import argparse
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import NoReturn

import numpy as np

from jaxcone._angle.uniform import METHODS, Method
from jaxcone._calls.check import check
from jaxcone._calls.options import MAX_VECTOR_LENGTH
from jaxcone._cli.axes import read_axes
from jaxcone._cli.columns import parse_columns
from jaxcone._cli.errors import UsageError

_DEGREES = re.compile(r"(.+?)(?:°|deg|degs|degrees?)")
_TURNS = re.compile(r"(?:(.+?)\*?)?(?:pi|π)(?:/(.+))?")
_DEFAULT_COUNT = 10_000


def _read_angle(text: str) -> float:
    """Radians from 0.785, 45deg or 3pi/4."""
    word = text.lower().replace(" ", "").removesuffix("rad")
    try:
        if degrees := _DEGREES.fullmatch(word):
            return math.radians(float(degrees[1]))
        if turns := _TURNS.fullmatch(word):
            return math.pi * float(turns[1] or 1) / float(turns[2] or 1)
        return float(word)
    except (ValueError, ZeroDivisionError):
        message = f"{text!r} is not an angle such as 0.785, 45deg or pi/4"
        raise argparse.ArgumentTypeError(message) from None


def _read_whole_number(text: str) -> int:
    """An integer from 1000000 or 1e6."""
    try:
        number = Decimal(text)
        if number.adjusted() < 100 and number == int(number):
            return int(number)
    except (InvalidOperation, OverflowError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number such as 1000 or 1e6")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see --help)")


@dataclass(frozen=True)
class Request:
    dim: int
    axes: np.ndarray | None  # The shape is (1, dim) or (count, dim). None stands for e_n.
    angle: float
    inner_angle: float
    count: int
    seed: int
    method: Method
    out: str | None
    plot: Path | None
    reading: str  # This sentence says how the axis file was read, if there is one.


def _parser() -> _Parser:
    parser = _Parser(
        prog="jaxcone",
        description="Draw uniform unit vectors from a cone in float32, and check their angles.",
    )
    add, number, angle = parser.add_argument, _read_whole_number, _read_angle
    add("--dim", type=number, help="the dimension, which also settles which way a file's axes run")
    add("--axis", help="numbers with commas, or a NumPy, text or JSON file of one axis to a row")
    add("--columns", type=parse_columns, help="the file's coordinates, as in x,y,z or 2-4 or 2-")
    add("--skip-rows", type=number, default=0, metavar="N", help="lines to skip in the axis file")
    add("--angle", type=angle, required=True, help="the half-angle, as in 0.785, 45deg or pi/4")
    add("--inner-angle", type=angle, default=0.0, help="the inner half-angle of a hollow cone")
    add("--count", type=number, help=f"samples (default: {_DEFAULT_COUNT}, or one per axis)")
    add("--seed", type=number, default=0, help="from 0 to 2**32 - 1 (default: 0)")
    add("--method", choices=METHODS, default="inverse", help="how to draw the angle")
    add("--out", metavar="FILE", help="save to .npy, .npz, .csv, .tsv or .txt; - prints")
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


def _check_angles(dim: int, angle: float, inner_angle: float) -> None:
    try:
        check("", inner_angle=inner_angle, angle=angle, dim=dim)
    except ValueError as error:
        flagged = re.sub(r"`(\w+)`", lambda name: "--" + name[1].replace("_", "-"), str(error))
        in_radians = re.sub(
            r"math\.radians\((.+)\)",
            lambda x: f"{np.radians(float(x[1])):.7g} or {x[1]}deg",
            flagged,
        )
        raise UsageError(in_radians.removeprefix(": ").replace("math.pi", "pi")) from None


def parse(arguments: Sequence[str]) -> Request:
    given = _parser().parse_args(_attach_negative_values(arguments))
    axes, reading = None, ""
    if given.axis is not None:
        axes, reading = read_axes(given.axis, given.dim, given.columns, given.skip_rows)
    elif given.columns or given.skip_rows:
        raise UsageError("--columns and --skip-rows are for the file of --axis; give --axis too")
    if axes is None and given.dim is None:
        raise UsageError("give --dim or --axis")
    dim = given.dim if axes is None else axes.shape[1]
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
    if given.out == "":
        raise UsageError("--out needs a file name, or - for standard output")
    if count < 1:
        raise UsageError(f"--count must be at least 1, got {count}")
    if not 0 <= given.seed < 2**32:
        raise UsageError(f"--seed must be from 0 to 2**32 - 1, got {given.seed}")
    if given.out and given.plot and Path(given.out).resolve() == given.plot.resolve():
        raise UsageError("--out and --plot must be different files")
    angles = given.angle, given.inner_angle
    return Request(
        dim, axes, *angles, count, given.seed, given.method, given.out, given.plot, reading
    )
