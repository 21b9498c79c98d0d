"""Read `--axis`. Every file ends up mapped from disk, so that a long one needs little memory."""

import contextlib
import csv
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from typing import IO

import numpy as np

from jaxcone._cli.errors import UsageError
from jaxcone._cli.tables import TableError, read_table

_FILE_SUFFIXES = (".npy", ".npz", ".csv", ".tsv", ".txt")
_ARRAY_NAMES = ("axes.npy", "axis.npy", "samples.npy")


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


def _map_text(file: IO[bytes], files: contextlib.ExitStack) -> np.ndarray:
    numbers = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    width = 0
    for row, values in read_table(file):
        width = len(values)
        if width > 1 and not any(values):
            raise TableError(row, "the axis is zero; give it a direction")
        numbers.write(np.array(values).data)
    numbers.flush()
    table = np.memmap(numbers, np.float64, "r")
    # One column is one axis, which is how `numpy.savetxt` writes a vector.
    return table if width == 1 else table.reshape(-1, width)


def _map_file(name: str) -> np.ndarray:
    with contextlib.ExitStack() as files:
        file: IO[bytes] = sys.stdin.buffer if name == "-" else files.enter_context(open(name, "rb"))
        if name == "-" or not file.seekable():
            file = _spool(file, files)
        # The contents decide, since release 0.1 wrote .npy bytes under any name.
        start = file.read(6)
        file.seek(0)
        if start.startswith(b"PK\x03\x04"):
            return _map_npz(name, file, files)
        if start == np.lib.format.MAGIC_PREFIX or name.lower().endswith((".npy", ".npz")):
            return _map_npy(file)
        return _map_text(file, files)


def _read(text: str) -> np.ndarray:
    if text != "-" and not text.lower().endswith(_FILE_SUFFIXES) and not os.path.exists(text):
        try:
            return np.array([float(number) for number in text.strip(" []()").split(",")])
        except ValueError:
            raise UsageError(
                f"--axis must be comma-separated numbers or a file, got {text[:60]!r}"
            ) from None
    try:
        return _map_file(text)
    except OSError as error:
        raise UsageError(f"cannot read --axis {text}: {error.strerror}") from None
    except (TableError, csv.Error) as error:
        raise UsageError(f"--axis {text}, {error}") from None
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        raise UsageError(f"--axis {text} is not an array of numbers saved by numpy.save") from None


def read_axes(text: str) -> np.ndarray:
    """An array of shape (1, dim) or (count, dim)."""
    axes = _read(text)
    if axes.dtype.kind not in "biuf":
        raise UsageError(f"--axis must hold real numbers, not {axes.dtype}")
    if axes.ndim not in (1, 2) or axes.shape[-1] < 2 or not axes.size:
        raise UsageError(
            f"--axis must have shape (dim,) or (count, dim) with dim at least 2, got {axes.shape}"
        )
    return np.atleast_2d(axes)
