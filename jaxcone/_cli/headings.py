"""Find what a table holds besides its coordinates: headings, units, an index and notes."""

import itertools
import re
from collections.abc import Iterable, Iterator

from jaxcone._cli.cells import (
    MISSING,
    NUMBER,
    Row,
    are_numbers,
    counts_as_word,
    is_word,
    looks_like_data,
)
from jaxcone._cli.errors import TableError

_UNIT = re.compile(
    r"[(\[{<].*[)\]}>]|[-–—%°]+|[µμnmck]?(?:m|s|g|T|V|N|rad)(?:[/^].+|[²³])?|deg\w*|a\.?u\.?|units?"
)
_INDEX_HEADINGS = {"", "unnamed: 0", "index", "idx", "id", "row", "#"}


def _counts_up(cells: list[str], start: int = 0) -> bool:
    return cells == [str(start + step) for step in range(len(cells))]


def _are_decimals(cells: list[str]) -> bool:
    return not any(cell.lstrip("+-").isdigit() for cell in cells)


def _are_units(headings: list[str], cells: list[str]) -> bool:
    """Whether a row holds the units of the headings above it. Units repeat, and headings do not."""
    given = [cell for cell in cells if cell]
    if len(headings) < max(len(cells), 2) or any(map(NUMBER.fullmatch, headings + cells)):
        return False
    repeats = len(set(given)) < len(given) and not any(map(MISSING.fullmatch, given))
    return repeats or 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in given) > len(given)


def without_units(rows: list[Row], skipped: list[str]) -> list[Row]:
    for place, (upper, lower) in enumerate(itertools.pairwise(rows[:-1]), 1):
        if looks_like_data(upper.cells):
            break
        is_last = looks_like_data(rows[place + 1].cells)
        if is_last and _are_units(upper.cells, lower.cells):
            skipped.append(f"the units in row {lower.number}")
            return rows[:place] + rows[place + 1 :]
    return rows


def stem(heading: str) -> str:
    """A heading without what tells coordinates apart, as in x, y, z or pixel_0, pixel_1."""
    return re.sub(r"\d+|\b[a-z]\b|(?<=_)[a-z]$", "", heading.lower())


def find_empty_columns(rows: list[Row], delimiter: str) -> tuple[int, dict[int, str]]:
    """The place of the headings, and those under which no row has a value, by column."""
    start = next((i for i, row in enumerate(rows) if any(map(NUMBER.fullmatch, row.cells))), 0)
    start = next(
        (i for i in range(start, len(rows)) if looks_like_data([*filter(None, rows[i].cells)])), 0
    )
    # Between spaces an empty cell leaves no trace, and a row of words may be a title.
    if not start or delimiter == " " or len(rows[start - 1].cells) < 2:
        return 0, {}
    filled = {place for row in rows[start:] for place, cell in enumerate(row.cells) if cell}
    headings = enumerate(rows[start - 1].cells)
    return start - 1, {place: name for place, name in headings if name and place not in filled}


def without_columns(rows: Iterable[Row], empty: dict[int, str]) -> Iterator[Row]:
    for number, cells in rows:
        for place, name in empty.items():
            if are_numbers(cells[place : place + 1]):
                raise TableError(
                    number,
                    f"column {name!r} has a number here but none above; fill it in, or delete it",
                )
        yield Row(number, [cell for place, cell in enumerate(cells) if place not in empty] or [""])


def find_header(rows: list[Row], delimiter: str) -> tuple[list[str] | None, int]:
    """The headings, if there are any, and the place of the first row of data."""
    start = next((i for i, row in enumerate(rows) if looks_like_data(row.cells)), None)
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


def find_notes(header: list[str] | None, rows: list[Row]) -> int | None:
    """The first of the columns of words that follow the numbers, if there are any."""
    columns = list(itertools.zip_longest(*(row.cells for row in rows), fillvalue=""))
    start = len(columns)
    while start > 1 and not any(map(NUMBER.fullmatch, columns[start - 1])):
        start -= 1
    words = [cell for cell in itertools.chain(*columns[start : start + 1]) if is_word(cell)]
    # A lone letter under no heading is more likely a slip.
    is_sure = len(words) > 1 or any(header or counts_as_word(word) for word in words)
    return start if is_sure else None


def without_notes(rows: Iterable[Row], start: int) -> Iterator[Row]:
    for number, cells in rows:
        if are_numbers(cells[start : start + 1]):
            raise TableError(number, f"{cells[start]!r} is a number, in a column of words")
        yield Row(number, cells[:start])


def has_index(header: list[str] | None, rows: list[Row]) -> bool:
    """Whether the first column names the rows."""
    firsts, width = [row.cells[0] for row in rows], len(rows[0].cells)
    if header and len(header) == width:
        if header[0].lower() in _INDEX_HEADINGS or not any(map(NUMBER.fullmatch, firsts)):
            return True
        if len(set(map(stem, header))) == 1:
            return False
    elif header and not any(map(NUMBER.fullmatch, firsts)):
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
