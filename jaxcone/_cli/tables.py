"""Read a table of numbers as people, spreadsheets and pandas save it, a row at a time."""

import codecs
import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

_MOST_LEADING_ROWS = 40
_DELIMITERS = ";\t,| "  # in order of precedence
_NUMBER = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity|nan)", re.I)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
_MISSING = re.compile(rf"(?i:na|n/a|<na>|null|none|-|\?)|{_SPREADSHEET_ERROR}")
_COMMENT = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR})#(?![,;\t])|sep=")
_INDEX_HEADINGS = {"", "unnamed: 0", "index", "idx", "id", "row", "#"}


class TableError(Exception):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(f"row {row}: {cause}")


class Row(NamedTuple):
    number: int  # from 1, as an editor counts
    cells: list[str]


def _decode(file: IO[bytes]) -> Iterator[str]:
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


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = line.split(delimiter)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _are_numbers(cells: list[str]) -> bool:
    return bool(cells) and all(map(_NUMBER.fullmatch, cells))


def _is_word(cell: str) -> bool:
    """Not a number, a missing one, or one with a slip in it."""
    is_text = cell[:1].isalpha() or _counts_as_word(cell)
    return is_text and not _NUMBER.fullmatch(cell) and not _MISSING.fullmatch(cell)


def _choose_delimiter(lines: list[str]) -> str:
    """The first that makes numbers, between any labels, of a line near the end."""
    for line, delimiter in itertools.product(reversed(lines), _DELIMITERS):
        first, *others = _split(line, delimiter) or [""]
        while len(others) > 1 and _is_word(others[-1]):
            others.pop()
        # In "1,5 2,5" the comma leaves a space inside a cell, and so loses to the space.
        if _are_numbers(others) and not (delimiter == " " and first.endswith(tuple(",;"))):
            return delimiter
    return next((x for x in _DELIMITERS if x in lines[-1].strip()), " ")


def _counts_up(cells: list[str], start: int = 0) -> bool:
    return cells == [str(start + step) for step in range(len(cells))]


def _are_decimals(cells: list[str]) -> bool:
    return not any(cell.lstrip("+-").isdigit() for cell in cells)


def _looks_like_data(cells: list[str]) -> bool:
    """A row with a slip in it must not pass for a title."""
    numbers = sum(bool(_NUMBER.fullmatch(x) or _MISSING.fullmatch(x)) for x in cells)
    is_title = len(cells) == 2 and not _NUMBER.fullmatch(cells[0]) and _counts_as_word(cells[0])
    return 2 * numbers > len(cells) or (2 * numbers == len(cells) and not is_title)


def _counts_as_word(cell: str) -> bool:
    return sum(map(str.isalpha, cell)) > 2 and not _MISSING.fullmatch(cell)


def _find_header(rows: list[Row], delimiter: str) -> tuple[list[str] | None, int]:
    """The headings, if there are any, and the place of the first row of data."""
    start = next((i for i, row in enumerate(rows) if _looks_like_data(row.cells)), None)
    if start is None:
        raise TableError(rows[-1].number, "no row up to here is made of numbers")
    (number, cells), later = rows[start], rows[start + 1 :]
    # pandas numbers the columns that have no names.
    if later and cells[0].lower() in _INDEX_HEADINGS and _counts_up(cells[1:]):
        return cells, start + 1
    header = rows[start - 1].cells if start else []
    # R leaves the index without a heading, and a heading too many means an empty column.
    if len(header) > 1 and len(cells) - len(header) in (0, 1, 0 if delimiter == " " else -1):
        return header, start
    if not later or not _counts_up(cells) or len(cells) == 1:
        return None, start
    if all(_are_decimals(row.cells) for row in later):
        return cells, start + 1
    raise TableError(
        number, "0, 1, … may be column numbers or an axis; delete the row, or write 0 as 0.0"
    )


def _find_notes(header: list[str] | None, rows: list[Row]) -> int | None:
    """The first of the columns of words that follow the numbers, if there are any."""
    columns = list(itertools.zip_longest(*(row.cells for row in rows), fillvalue=""))
    start = len(columns)
    while start > 1 and not any(map(_NUMBER.fullmatch, columns[start - 1])):
        start -= 1
    words = [cell for cell in itertools.chain(*columns[start : start + 1]) if _is_word(cell)]
    # A lone letter under no heading is more likely a slip.
    is_sure = len(words) > 1 or any(header or _counts_as_word(word) for word in words)
    return start if is_sure else None


def _without_notes(rows: Iterable[Row], start: int) -> Iterator[Row]:
    for number, cells in rows:
        if _are_numbers(cells[start : start + 1]):
            raise TableError(number, f"{cells[start]!r} is a number, in a column of words")
        yield Row(number, cells[:start])


def _has_index(header: list[str] | None, rows: list[Row]) -> bool:
    """Whether the first column names the rows."""
    firsts, width = [row.cells[0] for row in rows], len(rows[0].cells)
    if header and len(header) == width:
        if header[0].lower() in _INDEX_HEADINGS or not any(map(_NUMBER.fullmatch, firsts)):
            return True
        stems = {re.sub(r"\d+|\b[a-z]\b|(?<=_)[a-z]$", "", name.lower()) for name in header}
        if len(stems) == 1:  # x, y, z or pixel_0, pixel_1
            return False
    elif header and not any(map(_NUMBER.fullmatch, firsts)):
        return True
    others_differ = all(_are_decimals(row.cells[1:]) for row in rows)
    counts = _counts_up(firsts) or _counts_up(firsts, 1)
    if counts and width > 2 and len(rows) > (1 if others_differ else 3):
        raise TableError(
            rows[0].number,
            f"the first column counts up from {firsts[0]}, so it may be an index; give it the "
            f"heading 'index', or write {firsts[0]} as {firsts[0]}.0 if it is a coordinate",
        )
    return False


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
            if not _NUMBER.fullmatch(cell):
                cause = f"{cell[:30]!r} is not a number" if cell else "a value is missing"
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


def read_table(file: IO[bytes]) -> Iterator[tuple[int, list[float]]]:
    """Each row's number in the file and its values, without titles, headings, an index or notes."""
    lines = (
        (number, line)
        for number, line in enumerate(_decode(file), 1)
        if line.strip(_DELIMITERS + '"\xa0') and not _COMMENT.match(line)
    )
    leading = list(itertools.islice(lines, _MOST_LEADING_ROWS))
    if not leading:
        raise TableError(1, "the file holds no numbers")
    delimiter = _choose_delimiter([line for _, line in leading])

    def split(part: Iterable[tuple[int, str]]) -> Iterator[Row]:
        return (Row(number, _split(line, delimiter) or [""]) for number, line in part)

    rows, later_rows = list(split(leading)), split(lines)
    header, start = _find_header(rows, delimiter)
    rows = rows[start:]
    if (notes := _find_notes(header, rows)) is not None:
        rows, later_rows = list(_without_notes(rows, notes)), _without_notes(later_rows, notes)
        header = header and header[:notes]
    skip = int(_has_index(header, rows))
    data = (Row(x.number, x.cells[skip:]) for x in itertools.chain(rows, later_rows))
    return _to_numbers(data, max(len(rows[0].cells), len(header or ())) - skip, delimiter)
