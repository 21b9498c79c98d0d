"""Read `--axis`. Every file ends up mapped from disk, so that a long one needs little memory."""

import contextlib
import csv
import gzip
import itertools
import math
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from typing import IO, NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from jaxcone._cli.columns import pick_columns
from jaxcone._cli.errors import FormatError, TableError, UsageError
from jaxcone._cli.records import is_json, read_records
from jaxcone._cli.tables import read_table
from jaxcone._cli.text import NUMBER, Vectors, read_lines

_FILE_SUFFIXES = (".npy", ".npz", ".csv", ".tsv", ".txt", ".json", ".jsonl", ".gz")
_GZIP_MAGIC, _ZIP_MAGIC = b"\x1f\x8b", b"PK\x03\x04"
_ARRAY_NAMES = ("axes.npy", "axis.npy", "samples.npy")
_WORD2VEC_START = re.compile(rb"\d+ (\d{1,9})\n[^ \n]+ (.*)", re.S)
_BLOCK_NUMBERS = 2**20


class _Contents(NamedTuple):
    values: np.ndarray  # The array has two axes.
    skipped: Sequence[str] = ()  # These phrases name what a text file held besides its numbers.
    zero_row: str = ""  # This phrase names a text file's first row of zeros.


class Axes(NamedTuple):
    values: np.ndarray  # The shape is (1, dim) or (count, dim).
    reading: str  # This sentence says how a file was read. It is empty for numbers in the flag.


def _temporary_file(files: contextlib.ExitStack) -> IO[bytes]:
    return files.enter_context(tempfile.TemporaryFile())


def _copy_to_disk(stream: IO[bytes], files: contextlib.ExitStack) -> IO[bytes]:
    copy = _temporary_file(files)
    shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy


def _head(file: IO[bytes]) -> bytes:
    """The first bytes, which tell the format."""
    head = file.read(4096)
    file.seek(0)
    return head


def _two_byte_dtype(file: IO[bytes]) -> np.dtype:
    """The dtype of an array that NumPy would load as raw pairs of bytes.

    NumPy saves bfloat16 as `<V2`, whose byte order no raw type has. It loads that as raw bytes, and
    saves those again as `|V2`.
    """
    end = file.tell()
    file.seek(0)
    if b"'<V2'" not in file.read(end):
        raise FormatError(
            "its two-byte values have no type; if they are bfloat16, convert the array with "
            'np.save("axes.npy", np.load(FILE).view(jax.numpy.bfloat16).astype("float32"))'
        )
    return np.dtype(jnp.bfloat16)


def _map_npy(file: IO[bytes]) -> np.ndarray:
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, by_columns, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError("pickled objects")
    if dtype == np.dtype("V2"):
        dtype = _two_byte_dtype(file)
    return np.memmap(file, dtype, "r", file.tell(), shape, "F" if by_columns else "C")


def _map_npz(file: IO[bytes], files: contextlib.ExitStack) -> np.ndarray:
    with zipfile.ZipFile(file) as archive:
        members = archive.namelist()
        chosen = members if len(members) == 1 else [x for x in members if x in _ARRAY_NAMES]
        if len(chosen) != 1:
            listing = ", ".join(x.removesuffix(".npy") for x in members[:5]) or "nothing"
            raise FormatError(f"which holds {listing}; save one array, or name it 'axes'")
        with archive.open(chosen[0]) as member:
            return _map_npy(_copy_to_disk(member, files))


def _refuse_binary_word2vec(head: bytes) -> None:
    """That format has a line of two counts, and then each token before its raw float32 values."""
    if not (found := _WORD2VEC_START.match(head)):
        return
    line = found[2].partition(b"\n")[0].decode("latin-1")
    is_text = any(map(NUMBER.fullmatch, line.split()[-1:]))
    if not is_text and re.search(rb"[^\t\n\r -~]", found[2][: 4 * int(found[1])]):
        raise FormatError(
            "which is in word2vec's binary format; convert it with gensim: "
            'np.save("axes.npy", KeyedVectors.load_word2vec_format(FILE, binary=True).vectors)'
        )


def _from_array(
    array: np.ndarray, items: Sequence[str] | None, files: contextlib.ExitStack
) -> _Contents:
    if array.dtype.kind not in "biuf" and array.dtype != jnp.bfloat16:
        raise UsageError(f"--axis must hold real numbers, not {array.dtype}")
    if array.ndim not in (1, 2) or array.shape[-1] < 2 or not array.size:
        raise UsageError(
            f"--axis must have shape (dim,) or (count, dim) with dim at least 2, got {array.shape}"
        )
    array = np.atleast_2d(array)
    if not items:
        return _Contents(array)
    places = pick_columns(items, array.shape[1])
    picked = np.memmap(
        _temporary_file(files),
        array.dtype,
        "w+",
        shape=(len(array), len(places)),
    )
    step = max(_BLOCK_NUMBERS // len(places), 1)
    for start in range(0, len(array), step):
        picked[start : start + step] = array[start : start + step, places]
    return _Contents(picked)


def _from_vectors(vectors: Vectors, files: contextlib.ExitStack) -> _Contents:
    numbers, width, zero_row = _temporary_file(files), 0, ""
    for number, values in vectors.rows:
        width = width or len(values)
        if len(values) != width:
            cause = f"it has {len(values)} coordinates, but the first has {width}"
            raise TableError(number, cause, vectors.unit)
        if not all(map(math.isfinite, values)):
            raise TableError(number, "a value is not finite", vectors.unit)
        if width > 1 and not any(values):
            zero_row = zero_row or f"{vectors.unit} {number}"
        numbers.write(np.array(values).data)
    if not width:
        raise TableError(1, "the file holds no numbers")
    numbers.flush()
    table = np.memmap(numbers, np.float64, "r").reshape(-1, width)
    return _Contents(table, vectors.skipped, zero_row)


def _read_file(
    name: str, items: Sequence[str] | None, dim: int | None, skip: int, files: contextlib.ExitStack
) -> _Contents:
    file: IO[bytes] = sys.stdin.buffer if name == "-" else files.enter_context(open(name, "rb"))  # noqa: SIM115
    file = file if name != "-" and file.seekable() else _copy_to_disk(file, files)
    if is_packed := _head(file).startswith(_GZIP_MAGIC):
        file = cast(IO[bytes], gzip.GzipFile(fileobj=file, mode="rb"))
    head = _head(file)
    # The contents come first, since release 0.1 wrote .npy bytes under any name.
    if head.startswith((_ZIP_MAGIC, np.lib.format.MAGIC_PREFIX)) or name.lower().endswith(
        (".npy", ".npz")
    ):
        if skip:
            raise FormatError("which is no text file; drop --skip-rows")
        file = _copy_to_disk(file, files) if is_packed else file
        try:
            array = _map_npz(file, files) if head.startswith(_ZIP_MAGIC) else _map_npy(file)
        except (ValueError, EOFError, zipfile.BadZipFile):
            raise FormatError("which is not an array of numbers saved by numpy.save") from None
        return _from_array(array, items, files)
    _refuse_binary_word2vec(head)
    lines = read_lines(file, head, skip)
    first = list(itertools.islice(lines, 1))
    lines = itertools.chain(first, lines)
    vectors = (
        read_records(lines, items) if any(map(is_json, first)) else read_table(lines, items, dim)
    )
    return _from_vectors(vectors, files)


def _read_numbers(text: str) -> np.ndarray:
    try:
        return np.array([float(number) for number in text.strip(" []()").split(",")])
    except ValueError:
        raise UsageError(
            f"--axis must be comma-separated numbers or a file, got {text[:60]!r}"
        ) from None


def _read(
    text: str, is_file: bool, items: Sequence[str] | None, dim: int | None, skip: int
) -> _Contents:
    try:
        with contextlib.ExitStack() as files:
            if not is_file:
                return _from_array(_read_numbers(text), items, files)
            return _read_file(text, items, dim, skip, files)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise UsageError(f"--axis {text} is compressed, and is damaged or cut short") from None
    except OSError as error:
        raise UsageError(f"cannot read --axis {text}: {error.strerror}") from None
    except RecursionError:
        raise UsageError(f"--axis {text} is JSON that is nested too deeply") from None
    except (FormatError, csv.Error) as error:
        raise UsageError(f"--axis {text}, {error}") from None


def _orient(
    name: str, contents: _Contents, dim: int | None, is_picked: bool
) -> tuple[np.ndarray, str]:
    """The axes as rows, and the way in which they ran. `--dim` settles that, or else it is rows."""
    values = contents.values
    rows, columns = values.shape
    if columns == 1:  # This is how `numpy.savetxt` writes one vector.
        if rows == 1 or (is_picked and dim is None):
            cure = f"; if the column is one axis, pass --dim {rows}" * (rows > 1)
            raise UsageError(f"--axis {name} gives 1 coordinate, and an axis needs 2{cure}")
        if dim not in (None, rows):
            raise UsageError(
                f"--dim is {dim} but --axis has {rows} numbers down one column, which is one axis; "
                f"drop --dim, or if they are several axes, put {dim} numbers in each row"
            )
        values, rows, columns = values.T, 1, rows
    if dim in (None, columns):
        if contents.zero_row:
            raise UsageError(
                f"--axis {name}, {contents.zero_row}: the axis is zero; give it a direction, or "
                "delete it"
            )
        # Gradient directions from MRI stand in three rows, with a vector down each column.
        if dim is None and rows == 3 < columns and not is_picked:
            return values, ", one in each row (if they run down the columns, pass --dim 3)"
        return values, ", one in each row" * (rows > 1)
    if is_picked:
        raise UsageError(f"--dim is {dim} but --columns picks {columns} coordinates; drop --dim")
    if dim != rows or rows == 1:
        if dim is not None and 1 < dim < columns:
            cure = f"pick {dim} of them with --columns, as in --columns 1-{dim}"
        else:
            cure = f"make --dim {columns} for an axis in each row"
            cure += f", or {rows} for one in each column" * (rows > 1)
        raise UsageError(f"--dim is {dim} but --axis has {columns} numbers in a row; {cure}")
    if not (has_direction := values.any(0)).all():
        raise UsageError(
            f"--axis {name}, column {has_direction.argmin() + 1}: the axis is zero; give it a "
            "direction, or delete it if it is an MRI volume with no gradient (b = 0)"
        )
    return values.T, ", one down each column"


def read_axes(
    text: str, dim: int | None = None, columns: Sequence[str] | None = None, skip_rows: int = 0
) -> Axes:
    is_file = text == "-" or text.lower().endswith(_FILE_SUFFIXES) or os.path.exists(text)
    if skip_rows < 0 or (skip_rows and not is_file):
        raise UsageError("--skip-rows takes the number of lines to skip in the file of --axis")
    contents = _read(text, is_file, columns, dim, skip_rows)
    axes, way = _orient(text, contents, dim, bool(columns))
    count = "1 axis" if len(axes) == 1 else f"{len(axes):,} axes"
    skipped = "; skipped " + ", ".join(contents.skipped) if contents.skipped else ""
    reading = f"read {text} as {count} of {axes.shape[1]:,} coordinates{way}{skipped}"
    return Axes(axes, reading if is_file else "")
