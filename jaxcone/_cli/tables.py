"""Read a table of numbers as people, spreadsheets and pandas save it, a row at a time."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import IO

from jaxcone._cli import word_vectors
from jaxcone._cli.cells import (
    COMMENT,
    DELIMITERS,
    NUMBER,
    Row,
    choose_delimiter,
    decode,
    split_line,
)
from jaxcone._cli.errors import TableError
from jaxcone._cli.headings import (
    find_empty_columns,
    find_header,
    find_notes,
    has_index,
    stem,
    without_columns,
    without_notes,
    without_units,
)

_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MOST_LEADING_ROWS = 40


def _to_numbers(
    rows: Iterable[Row], width: int, delimiter: str
) -> Iterator[tuple[int, list[float]]]:
    marks: set[str] = set()
    doubt = None
    comma_is_decimal = delimiter == ";"
    for number, cells in rows:
        if len(cells) != width:
            raise TableError(number, f"it has {len(cells)} values, but there are {width} columns")
        for cell in cells:
            if not NUMBER.fullmatch(cell):
                cause = f"{cell[:30]!r} is not a number" if cell else "a value is missing"
                if cell is cells[0] and delimiter == " " and width > 2:
                    cause += "; if that is a word vector's token, begin the file with a line"
                    cause += f" of two counts: the rows, and {width - 1}"
                raise TableError(number, cause)
            marks.update(mark for mark in ".," if mark in cell)
            if len(marks) > 1:
                raise TableError(number, f"at {cell!r}, decimal points and commas are mixed")
            if "," in cell and not comma_is_decimal:
                comma_is_decimal = not _MAY_BE_THOUSANDS.fullmatch(cell)
                doubt = doubt or TableError(
                    number, f"the comma in {cell!r} may mark decimals or thousands; use a point"
                )
        values = [float(cell.replace(",", ".")) for cell in cells]
        if not all(map(math.isfinite, values)):
            raise TableError(number, "a value is not finite")
        yield number, values
    if doubt and not comma_is_decimal:
        raise doubt


def _read_rows(
    lines: Iterable[word_vectors.Line], dim: int | None, skipped: list[str]
) -> Iterator[tuple[int, list[float]]]:
    lines = (x for x in lines if x[1].strip(DELIMITERS + '"\xa0') and not COMMENT.match(x[1]))
    leading = list(itertools.islice(lines, _MOST_LEADING_ROWS))
    if not leading:
        raise TableError(1, "the file holds no numbers")
    delimiter = choose_delimiter([line for _, line in leading])

    def split(part: Iterable[word_vectors.Line]) -> Iterator[Row]:
        return (Row(number, split_line(line, delimiter) or [""]) for number, line in part)

    rows, later_rows = without_units(list(split(leading)), skipped), split(lines)
    place, empty = find_empty_columns(rows, delimiter)
    headings = rows[place]
    if empty:
        rows, later_rows = (
            list(without_columns(rows[place:], empty)),
            without_columns(later_rows, empty),
        )
        skipped += [f"the empty column {name!r}" for name in empty.values()]
    header, start = find_header(rows, delimiter)
    skipped += ["the headings"] * bool(header)
    rows = rows[start:]
    if (notes := find_notes(header, rows)) is not None:
        rows, later_rows = list(without_notes(rows, notes)), without_notes(later_rows, notes)
        header = header and header[:notes]
        skipped.append("the columns of words")
    skip = int(has_index(header, rows))
    skipped += ["the first column, as an index"] * skip
    width = max(len(rows[0].cells), len(header or ())) - skip
    for name in empty.values():
        if dim != width and stem(name) in map(stem, (header or [])[skip:]):
            raise TableError(
                headings.number,
                f"column {name!r} has no values, but is named like a coordinate; fill it in, or "
                f"pass --dim {width} to leave it out",
            )
    data = (Row(x.number, x.cells[skip:]) for x in itertools.chain(rows, later_rows))
    return _to_numbers(data, width, delimiter)


def read_table(
    file: IO[bytes], dim: int | None = None
) -> tuple[Iterator[tuple[int, list[float]]], list[str]]:
    """Each row's number in the file with its values, and in words whatever else was skipped."""
    lines = (x for x in enumerate(decode(file), 1) if x[1].strip())
    leading = list(itertools.islice(lines, _MOST_LEADING_ROWS))
    if found := word_vectors.find_dim(leading):
        width, start = found
        skipped = ["the line of counts"] * start + ["each row's token"]
        return word_vectors.read_vectors(itertools.chain(leading[start:], lines), width), skipped
    skipped = []
    return _read_rows(itertools.chain(leading, lines), dim, skipped), skipped
