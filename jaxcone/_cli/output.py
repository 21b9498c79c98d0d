"""Write files a chunk at a time, so that a failed run leaves the old ones whole."""

import contextlib
import os
import secrets
import shutil
import sys
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np

from jaxcone._cli.errors import UsageError
from jaxcone._interrupts import partial_files

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " "}
# Nine digits tell every float32 from its neighbours.
TEXT_FORMAT = "%.9g"


@contextlib.contextmanager
def replacing(flag: str, path: Path, size: int = 0) -> Iterator[BinaryIO]:
    """A new file of about `size` bytes that takes `path`'s place only if the block succeeds."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise UsageError(f"{flag} {path} is not a regular file; give a file name")
    draft = target.with_name(f".jaxcone-{secrets.token_hex(4)}.partial")
    partial_files.add(draft)
    try:
        free = shutil.disk_usage(target.parent).free
        if size > free:
            raise UsageError(f"{flag} {path} needs {size:,} bytes but only {free:,} are free")
        file = draft.open("xb")
    except OSError as error:
        raise UsageError(f"cannot write {flag} {path}: {error.strerror}") from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
        partial_files.discard(draft)


def _is_standard_output(name: str) -> bool:
    try:
        return name == "-" or os.path.samestat(os.stat(name), os.fstat(1))
    except OSError:
        return False


def is_stream(name: str) -> bool:
    """Whether the name is that of standard output, a pipe or a terminal, and not of a file."""
    return _is_standard_output(name) or Path(name).is_fifo() or Path(name).is_char_device()


def _open(name: str, least_size: int) -> contextlib.AbstractContextManager[IO[bytes]]:
    if _is_standard_output(name):
        return contextlib.nullcontext(sys.stdout.buffer)
    return open(name, "wb") if is_stream(name) else replacing("--out", Path(name), least_size)


@contextlib.contextmanager
def writing(name: str, count: int, dim: int) -> Iterator[Callable[[np.ndarray], object]]:
    """A function that appends rows."""
    suffix = Path(name).suffix.lower()
    is_text = suffix in _DELIMITERS or (is_stream(name) and suffix not in (".npy", ".npz"))
    with contextlib.ExitStack() as files:
        file = files.enter_context(_open(name, (2 if is_text else 4) * count * dim))
        files.callback(file.flush)
        if is_text:
            yield lambda rows: np.savetxt(file, rows, TEXT_FORMAT, _DELIMITERS.get(suffix, " "))
            return
        if suffix == ".npz":
            archive = files.enter_context(zipfile.ZipFile(file, "w"))
            file = files.enter_context(archive.open("samples.npy", "w", force_zip64=True))
        header = {"descr": "<f4", "fortran_order": False, "shape": (count, dim)}
        np.lib.format.write_array_header_1_0(file, header)
        yield lambda rows: file.write(np.ascontiguousarray(rows, "<f4").data.cast("B"))
