"""Decode a text file, cut its lines into cells, and tell numbers from words."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

DELIMITERS = ";\t,| "  # They stand in order of precedence.
NUMBER = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity|nan)", re.I)
_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
MISSING = re.compile(rf"(?i:na|n/a|<na>|null|none|-|\?)|{_SPREADSHEET_ERROR}")
COMMENT = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR})#(?![,;\t])|sep=")


class Row(NamedTuple):
    number: int  # Rows are counted from 1, as an editor counts them.
    cells: list[str]


def decode(file: IO[bytes]) -> Iterator[str]:
    start = file.read(4)
    file.seek(0)
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        encoding = "utf-32"
    elif start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    elif 0 in start[:2]:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    # Numbers are ASCII in every code page, and the words are not needed.
    with io.TextIOWrapper(file, encoding, errors="replace") as text:
        for line in text:
            yield line.replace("−", "-").strip("\n\ufeff\x1a")


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = line.split(delimiter)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def are_numbers(cells: list[str]) -> bool:
    return bool(cells) and all(map(NUMBER.fullmatch, cells))


def is_word(cell: str) -> bool:
    """True unless the cell is a number, a missing one, or one with a slip in it."""
    is_text = cell[:1].isalpha() or counts_as_word(cell)
    return is_text and not NUMBER.fullmatch(cell) and not MISSING.fullmatch(cell)


def choose_delimiter(lines: list[str]) -> str:
    """The first delimiter that makes numbers, between any labels, of a line near the end."""
    for line, delimiter in itertools.product(reversed(lines), DELIMITERS):
        first, *others = split_line(line, delimiter) or [""]
        while len(others) > 1 and is_word(others[-1]):
            others.pop()
        # In "1,5 2,5" the comma leaves a space inside a cell, and so loses to the space.
        if are_numbers(others) and not (delimiter == " " and first.endswith(tuple(",;"))):
            return delimiter
    return next((x for x in DELIMITERS if x in lines[-1].strip()), " ")


def looks_like_data(cells: list[str]) -> bool:
    """True if most cells are numbers, so that a row with a slip in it is no title."""
    numbers = sum(bool(NUMBER.fullmatch(x) or MISSING.fullmatch(x)) for x in cells)
    is_title = len(cells) == 2 and not NUMBER.fullmatch(cells[0]) and counts_as_word(cells[0])
    return 2 * numbers > len(cells) or (2 * numbers == len(cells) and not is_title)


def counts_as_word(cell: str) -> bool:
    return sum(map(str.isalpha, cell)) > 2 and not MISSING.fullmatch(cell)
