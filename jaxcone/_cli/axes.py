"""Read `--axis`. Every file ends up mapped from disk, so that a long one needs little memory."""

import contextlib
import csv
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from typing import IO, NamedTuple

import numpy as np

from jaxcone._cli.errors import TableError, UsageError
from jaxcone._cli.tables import read_table

_FILE_SUFFIXES = (".npy", ".npz", ".csv", ".tsv", ".txt")
_ARRAY_NAMES = ("axes.npy", "axis.npy", "samples.npy")


class _Contents(NamedTuple):
    values: np.ndarray
    skipped: Sequence[str] = ()  # These phrases name what a text file held besides its numbers.
    zero_row: int | None = None  # This is the number, in a text file, of its first row of zeros.


class Axes(NamedTuple):
    values: np.ndarray  # The shape is (1, dim) or (count, dim).
    reading: str  # This sentence says how a file was read. It is empty for numbers in the flag.


def _spool(source: IO[bytes], files: contextlib.ExitStack) -> IO[bytes]:
    copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(source, copy)
    copy.seek(0)
    return copy


def _map_npy(file: IO[bytes]) -> np.ndarray:
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, by_columns, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError("pickled objects")
    return np.memmap(file, dtype, "r", file.tell(), shape, "F" if by_columns else "C")


def _map_npz(name: str, file: IO[bytes], files: contextlib.ExitStack) -> np.ndarray:
    with zipfile.ZipFile(file) as archive:
        members = archive.namelist()
        chosen = members if len(members) == 1 else [x for x in members if x in _ARRAY_NAMES]
        if len(chosen) != 1:
            listing = ", ".join(x.removesuffix(".npy") for x in members[:5]) or "nothing"
            raise UsageError(f"--axis {name} holds {listing}; save one array, or name it 'axes'")
        with archive.open(chosen[0]) as member:
            return _map_npy(_spool(member, files))


def _map_text(file: IO[bytes], files: contextlib.ExitStack, dim: int | None) -> _Contents:
    numbers = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    (rows, skipped), width, zero_row = read_table(file, dim), 0, None
    for row, values in rows:
        width = len(values)
        if width > 1 and not any(values):
            zero_row = zero_row or row
        numbers.write(np.array(values).data)
    numbers.flush()
    table = np.memmap(numbers, np.float64, "r")
    # One column is one axis, which is how `numpy.savetxt` writes a vector.
    return _Contents(table if width == 1 else table.reshape(-1, width), skipped, zero_row)


def _map_file(name: str, dim: int | None) -> _Contents:
    with contextlib.ExitStack() as files:
        file: IO[bytes] = sys.stdin.buffer if name == "-" else files.enter_context(open(name, "rb"))
        if name == "-" or not file.seekable():
            file = _spool(file, files)
        # The contents decide, since release 0.1 wrote .npy bytes under any name.
        start = file.read(6)
        file.seek(0)
        if start.startswith(b"PK\x03\x04"):
            return _Contents(_map_npz(name, file, files))
        if start == np.lib.format.MAGIC_PREFIX or name.lower().endswith((".npy", ".npz")):
            return _Contents(_map_npy(file))
        return _map_text(file, files, dim)


def _read_numbers(text: str) -> np.ndarray:
    try:
        return np.array([float(number) for number in text.strip(" []()").split(",")])
    except ValueError:
        raise UsageError(
            f"--axis must be comma-separated numbers or a file, got {text[:60]!r}"
        ) from None


def _read_file(text: str, dim: int | None) -> _Contents:
    try:
        return _map_file(text, dim)
    except OSError as error:
        raise UsageError(f"cannot read --axis {text}: {error.strerror}") from None
    except (TableError, csv.Error) as error:
        raise UsageError(f"--axis {text}, {error}") from None
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        raise UsageError(f"--axis {text} is not an array of numbers saved by numpy.save") from None


def _orient(name: str, contents: _Contents, dim: int | None) -> tuple[np.ndarray, str]:
    """The axes as rows, and the way in which they ran. `--dim` settles that, or else it is rows."""
    values = contents.values
    rows, columns = values.shape
    if dim in (None, columns):
        if contents.zero_row:
            raise UsageError(
                f"--axis {name}, row {contents.zero_row}: the axis is zero; give it a direction"
            )
        # Gradient directions from MRI stand in three rows, with a vector down each column.
        if dim is None and rows == 3 < columns:
            return values, ", one in each row (if they run down the columns, pass --dim 3)"
        return values, ", one in each row" * (rows > 1)
    if dim != rows or rows == 1:
        choices = f"{columns} for an axis in each row"
        if rows > 1:
            choices += f", or {rows} for one in each column"
        raise UsageError(
            f"--dim is {dim} but --axis has {columns} coordinates in a row; make --dim {choices}"
        )
    if not (has_direction := values.any(0)).all():
        raise UsageError(
            f"--axis {name}, column {has_direction.argmin() + 1}: the axis is zero; give it a "
            "direction, or delete it if it is an MRI volume with no gradient (b = 0)"
        )
    return values.T, ", one down each column"


def read_axes(text: str, dim: int | None = None) -> Axes:
    is_file = text == "-" or text.lower().endswith(_FILE_SUFFIXES) or os.path.exists(text)
    contents = _read_file(text, dim) if is_file else _Contents(_read_numbers(text))
    axes = contents.values
    if axes.dtype.kind not in "biuf":
        raise UsageError(f"--axis must hold real numbers, not {axes.dtype}")
    if axes.ndim not in (1, 2) or axes.shape[-1] < 2 or not axes.size:
        raise UsageError(
            f"--axis must have shape (dim,) or (count, dim) with dim at least 2, got {axes.shape}"
        )
    axes, way = _orient(text, contents._replace(values=np.atleast_2d(axes)), dim)
    count = "1 axis" if len(axes) == 1 else f"{len(axes):,} axes"
    skipped = "; skipped " + ", ".join(contents.skipped) if contents.skipped else ""
    reading = f"read {text} as {count} of {axes.shape[1]:,} coordinates{way}{skipped}"
    return Axes(axes, reading if is_file else "")
