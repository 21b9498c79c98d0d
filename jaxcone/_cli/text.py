"""Cut a text file into lines and cells, and tell numbers from lists and words."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

from jaxcone._cli.errors import TableError

# At full precision, `numpy.savetxt` writes 10⁷ coordinates in 260 million characters.
LONGEST_LINE = 300_000_000
DELIMITERS = ";\t,| "  # They stand in order of precedence.
NUMBER = re.compile(r"[+-]?(?:(?:\d++[.,]?\d*+|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity|nan)", re.I)
# A list or a tuple is in brackets, begins as a number does, and has a second item.
LIST = re.compile(r'[\[(]\s*+(?:[+-]?[\d.]|nan|-?inf)[^\[\]()",\s]*+[,\s][^\[\]()"]++[\])]', re.I)
_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
MISSING = re.compile(rf"(?i:na|n/a|<na>|null|none|-|\?)|{_SPREADSHEET_ERROR}")
COMMENT = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR})#(?![,;\t])|sep=")
_DECIMAL = r"\d*+\.\d++(?:[de][+-]?\d++)?"
# Fortran fills each field, and so leaves no space before a sign, or even before a digit. The parts
# of a date are too short to match.
_RUN_TOGETHER = re.compile(
    rf"[+-]?(?:{_DECIMAL}(?:[+-]{_DECIMAL})+|\d*+\.\d{{3,}}+(?:[+-]?\d*+\.\d{{3,}}+)+)", re.I
)
_FORTRAN_DOUBLE = re.compile(r"[+-]?\d*+\.\d*+d[+-]?\d+", re.I)
_FRACTION = r"[+-]?\d*+[.,]\d++(?![.,]\d)"
_FRACTION_AT_AN_END = re.compile(rf"^{_FRACTION}|[,;|]{_FRACTION}$")
_QUOTED_OR_LIST = re.compile(rf'"[^"]*+"|({LIST.pattern})', re.I)
_OPEN_QUOTE = re.compile(rf'(?:^|[{DELIMITERS}])"(?:[^"]++|"")*+$')
_NUMPY_SCALAR = re.compile(r"np\.(?:float|u?int)\d+\(([^()]*+)\)")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class Line(NamedTuple):
    number: int  # Lines are counted from 1, as an editor counts them.
    text: str


class Row(NamedTuple):
    number: int  # This is the number of the row's first line.
    cells: list[str]


class Vectors(NamedTuple):
    """What a text file holds."""

    rows: Iterator[tuple[int, list[float]]]  # Each vector comes with its number in the file.
    skipped: list[str]  # These phrases name what the file holds besides.
    unit: str = "row"  # The numbers count these.


def read_lines(file: IO[bytes], head: bytes, skip: int) -> Iterator[Line]:
    """The lines that are not blank, after the first `skip`. The file begins with `head`."""
    # Numbers are ASCII in every code page, so a word that does not decode does no harm.
    with io.TextIOWrapper(file, json.detect_encoding(head), errors="replace") as decoded:
        for number, line in enumerate(iter(lambda: decoded.readline(LONGEST_LINE + 1), ""), 1):
            if len(line) > LONGEST_LINE and not line.endswith("\n"):
                raise TableError(
                    number,
                    f"it is longer than {LONGEST_LINE:,} characters; put one axis on each line, "
                    "or save the axes with numpy.save",
                )
            text = line.replace("−", "-").strip("\n\ufeff\x1a")
            if number > skip and text.strip():
                yield Line(number, text)


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or LIST.fullmatch(cell))


def is_long_word(cell: str) -> bool:
    """Whether a cell has too many letters to be a mistyped number."""
    return sum(map(str.isalpha, cell)) > 2 and not is_value(cell) and not MISSING.fullmatch(cell)


def is_word(cell: str) -> bool:
    """True unless the cell is a number, a missing one, or one with a slip in it."""
    is_text = cell.lstrip("#")[:1].isalpha() or is_long_word(cell)
    return is_text and not is_value(cell) and not MISSING.fullmatch(cell)


def labels_hold_coordinates(cells: Iterable[str]) -> bool:
    """Whether would-be labels each begin with a fraction, or end with one after a delimiter."""
    found = [bool(_FRACTION_AT_AN_END.search(cell)) for cell in cells if cell]
    return bool(found) and all(found)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if "[" in line or "(" in line:  # Quotes keep a bare list in one cell.
        line = _NUMPY_SCALAR.sub(r"\1", line)
        line = _QUOTED_OR_LIST.sub(lambda x: f'"{x[1]}"' if x[1] else x[0], line)
    csv.field_size_limit(LONGEST_LINE)
    cells = [
        x.strip() for x in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells or [""]


def choose_delimiter(lines: list[str]) -> str:
    """The delimiter that makes values, between any labels, of the most lines."""

    def merit(delimiter: str) -> tuple[int, int]:
        clean = values = 0
        for first, *others in (split_line(x, delimiter) for x in lines if delimiter in x):
            while len(others) > 1 and is_word(others[-1]):
                others.pop()
            # In "1,5 2,5" the comma leaves a space inside a cell, and so loses to the space.
            count = sum(map(is_value, others))
            clean += 0 < count == len(others) and not first.endswith((",", ";"))
            values += count
        return clean, values

    merits = {delimiter: merit(delimiter) for delimiter in DELIMITERS}
    most_clean = max(merits.values())[0]
    return max(DELIMITERS, key=lambda x: merits[x][0] if most_clean else merits[x][1])


def _are_two_rows(*lines: str) -> bool:
    """Whether two lines have numbers in the same columns, as stray quotes' lines would."""
    for delimiter in DELIMITERS:
        first, second = ([is_value(x.strip()) for x in line.split(delimiter)] for line in lines)
        if first == second and sum(first) > 1 and "[" not in lines[0]:
            return True
    return False


def join_quoted(lines: Iterator[Line]) -> Iterator[Line]:
    """Make one line of those that a quoted cell spans."""
    for number, text in lines:
        parts, length = [text], len(text)
        is_open = text.count('"') % 2 and _OPEN_QUOTE.search(text) and not COMMENT.match(text)
        while is_open:
            part = next(lines, Line(0, "")).text
            length += len(part)
            if not part or length > LONGEST_LINE or _are_two_rows(text, part):
                raise TableError(number, "a quote is not closed; close it, or delete it")
            parts.append(part)
            is_open = part.count('"') % 2 == 0
        yield Line(number, " ".join(parts))


def _why_no_number(cell: str) -> str:
    if not cell:
        return "a value is missing"
    if cell == "...":
        return "'...' stands for numbers that NumPy left out in printing; save lists, or an .npy"
    if _RUN_TOGETHER.fullmatch(cell):
        return f"in {cell[:30]!r} decimals run together; write them in wider fields, or with commas"
    if _FORTRAN_DOUBLE.fullmatch(cell):
        return f"{cell[:30]!r} has Fortran's D for its exponent; write E in its place"
    cure = "; if its column holds labels, pick the coordinates with --columns" * is_word(cell)
    return f"{cell[:30]!r} is not a number{cure}"


def refuse_fortran(line: Line) -> None:
    """Refuse a line that is all numbers, some in a form of Fortran's. It is no title."""
    cells = re.findall(rf"[^{DELIMITERS}]+", line.text)
    others = [cell for cell in cells if not NUMBER.fullmatch(cell)]
    if others and all(_RUN_TOGETHER.fullmatch(x) or _FORTRAN_DOUBLE.fullmatch(x) for x in others):
        raise TableError(line.number, _why_no_number(others[0]))


def to_numbers(rows: Iterable[Row], comma_is_decimal: bool) -> Iterator[tuple[int, list[float]]]:
    """The rows as floats. One comma that cannot mark thousands shows that all mark decimals."""
    marks: set[str] = set()
    doubt = None
    for number, cells in rows:
        if len(cells) == 1 and LIST.fullmatch(only := cells[0]):
            # Python separates a list's items by commas, and NumPy by spaces.
            cells = [item.strip() for item in only[1:-1].split("," if "," in only else None)]
        for cell in cells:
            if not NUMBER.fullmatch(cell):
                raise TableError(number, _why_no_number(cell))
            marks.update(mark for mark in ".," if mark in cell)
            if len(marks) > 1:
                raise TableError(number, f"at {cell!r}, decimal points and commas are mixed")
            if "," in cell and not comma_is_decimal:
                comma_is_decimal = not _MAY_BE_THOUSANDS.fullmatch(cell)
                doubt = doubt or TableError(
                    number, f"the comma in {cell!r} may mark decimals or thousands; use a point"
                )
        yield number, [float(cell.replace(",", ".")) for cell in cells]
    if doubt and not comma_is_decimal:
        raise doubt
