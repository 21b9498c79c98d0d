"""Tell a table's rows of data from the title, headings, units and comments above them."""

import collections
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxcone._cli.columns import (
    INDEX_HEADING,
    is_sequence,
)
from jaxcone._cli.errors import TableError
from jaxcone._cli.output import TEXT_FORMAT
from jaxcone._cli.text import (
    COMMENT,
    MISSING,
    NUMBER,
    Line,
    Row,
    is_long_word,
    is_value,
    split_line,
)

# The layout of a file is judged from this many lines at its start.
LEADING = 40
_BEGINS_AS_VALUE = re.compile(r"[\[(]?[+-]?\.?\d")
_UNIT = re.compile(
    r"[(\[{<].*[)\]}>]|[-–—%°]+|[µμnmck]?(?:m|s|g|T|V|N|rad)(?:[/^].+|[²³])?|deg\w*|a\.?u\.?|units?"
)
_ANGLE = re.compile(
    r"(?:theta|phi|[θφϕ]|ra|dec?|decl\w*|g?lon\w*|g?lat\w*|colat\w*|az|azim\w*|el|elev\w*|alt\w*|zen\w*"
    r"|inc|incl\w*|polar|yaw|pitch|trend|plunge|strike|dip)(?:j2000)?(?:[\W_].*)?",
    re.I,
)


def value_places(cells: list[str]) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(cells) if is_value(cell))


def usual_places(rows: Iterable[Row]) -> tuple[int, ...]:
    """The places at which most rows hold values, so that no one faulty row sets the layout."""
    counts = collections.Counter(filter(None, (value_places(row.cells) for row in rows)))
    return max(reversed(counts), key=lambda places: (counts[places], len(places)), default=())


def _is_data(cells: list[str], places: tuple[int, ...]) -> bool:
    """Whether a row has more values than words in these places. A slip counts in a whole row."""
    own, is_whole = [cells[i] for i in places if i < len(cells)], len(cells) > places[-1]
    numeric = [
        bool(is_value(x) or MISSING.fullmatch(x) or (is_whole and _BEGINS_AS_VALUE.match(x)))
        for x in own
    ]
    words = sum(is_long_word(x) and not y for x, y in zip(own, numeric, strict=True))
    return sum(numeric) > words and 2 * sum(numeric) >= len(own)


def _are_units(headings: list[str], cells: list[str]) -> bool:
    """Whether a row holds the units of the headings above it. Units repeat, and headings do not."""
    given = list(filter(None, cells))
    if len(headings) < max(len(cells), 2) or any(map(is_value, headings + cells)):
        return False
    are_words = not any(MISSING.fullmatch(x) or re.match(r"(?!1/)\W*\d", x) for x in given)
    repeats = len(set(given)) < len(given) and are_words
    return repeats or 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in given) > len(given)


def are_ours(rows: list[Row]) -> bool:
    """Whether `--out` wrote these rows. Its `0,1` is then an axis, and its 0 and 1 are no index."""

    def is_ours(cells: list[str]) -> bool:
        if not all(NUMBER.fullmatch(cell) and "," not in cell for cell in cells):
            return False
        is_unit = abs(math.hypot(*map(float, cells)) - 1) < 1e-5
        return is_unit and all(TEXT_FORMAT % np.float32(cell) == cell for cell in cells)

    return all(is_ours(row.cells) for row in rows)


def _are_numbered_headings(rows: list[Row], items: Sequence[str] | None) -> bool:
    """Whether the first row holds column numbers, as pandas writes for columns with no names."""
    (number, cells), later = rows[0], [row.cells for row in rows[1:]]
    places = value_places(cells)
    own = [cells[i] for i in places]
    if not later or not all(map(str.isdecimal, own)) or not 1 < len(set(own)) == len(own):
        return False
    numbers, has_words = list(map(float, own)), len(own) < len(cells)
    wholes = [x.lstrip("+-").isdecimal() for row in later for i in places for x in row[i : i + 1]]
    has_index = INDEX_HEADING.fullmatch(cells[0]) and not any(
        re.fullmatch(r"-?\d*[.,]\d+", x[0]) for x in later
    )
    stands_out = not any(wholes) or (has_words and 2 * sum(wholes) <= len(wholes))
    counts_up = numbers == list(range(len(own)))
    if has_index or (items and "0" in items and "0" in own) or (counts_up and stands_out):
        return True
    is_shuffled = len(own) > 2 and max(numbers) - min(numbers) < len(own)
    # One bare row of decimals is too little to cast doubt on a row such as 1,2,3.
    rises = numbers == sorted(numbers)
    is_doubtful = (len(later) > 1 or has_words) if rises else is_shuffled
    if counts_up or (is_doubtful and not any(wholes)):
        raise TableError(
            number,
            f"{own[0]}, {own[1]}, … may be column numbers or an axis; if they are headings, pass "
            f"--skip-rows {number} and any --columns; if not, write {own[0]} as {own[0]}.0",
        )
    return False


def _align(headings: list[str], rows: list[Row], end: int, delimiter: str) -> list[str]:
    """A heading for each column up to `end`, or none if the row of words is only a title."""
    width, firsts = max(len(row.cells) for row in rows), [row.cells[0] for row in rows]
    has_names = not any(map(is_value, firsts)) or firsts == [str(i + 1) for i in range(len(rows))]
    # R gives its row names no heading, so that the others stand one place too far left.
    is_shifted = len(headings) == end - 1 or (
        len(headings) < width and is_sequence(headings[: end - 1])
    )
    if has_names and is_shifted and len(headings) > 1:
        return ["", *headings]
    is_short = len(headings) < end and not (len(headings) > 1 and is_sequence(headings))
    # Between spaces an empty cell leaves no trace, so a longer row of words is a title.
    return [] if is_short or (delimiter == " " and len(headings) > width) else headings


def find_headings(
    rows: list[Row], places: tuple[int, ...], delimiter: str, items: Sequence[str] | None
) -> tuple[Row, list[Row]]:
    """The row of headings, which has no cells if there are none, and the rows of data."""
    start = next(i for i, row in enumerate(rows) if _is_data(row.cells, places))
    number, headings, data = 0, [], rows[start:]
    for place in reversed(range(start)):
        words = rows[place].cells
        is_sentence = delimiter == " " and not is_value(words[0]) and any(map(is_value, words))
        if is_sentence or (place and _are_units(rows[place - 1].cells, words)):
            continue
        if headings := _align(words, data, places[-1] + 1, delimiter):
            # All that follows the headings and their units is data, whatever it holds.
            has_units = place + 2 < len(rows) and _are_units(words, rows[place + 1].cells)
            number, data = rows[place].number, rows[place + 1 + has_units :]
            break
    # Under headings of words, only an index's heading shows that a row is a second set of them.
    may_be_numbered = not headings or INDEX_HEADING.fullmatch(data[0].cells[0])
    if may_be_numbered and not are_ours(data) and _are_numbered_headings(data, items):
        (number, words), *data = data
        headings = _align(words, data, (usual_places(data) or places)[-1] + 1, delimiter)
    return Row(number if headings else data[0].number, headings), data


def noting_comments(lines: Iterable[Line], above: dict[int, list[Line]]) -> Iterator[Line]:
    """The same lines. For the first few that follow comments, `above` gets the last two."""
    recent: list[Line] = []
    for line in lines:
        if COMMENT.match(line.text):
            recent = [*recent[-1:], line]
        elif recent and len(above) < LEADING:
            above[line.number], recent = recent, []
        yield line


def headings_in_comments(comments: list[Line], delimiter: str, width: int) -> Row:
    """The comment just above the data and any units, if it plainly is headings, or an empty row."""
    texts = [Line(number, text.strip().lstrip("#")) for number, text in comments]
    for separator in dict.fromkeys([delimiter, " "]):
        rows = [Row(number, split_line(text, separator)) for number, text in texts]
        rows = (
            rows[:1] if len(rows) == 2 and _are_units(rows[0].cells, rows[1].cells) else rows[-1:]
        )
        for number, words in rows:
            is_plain = separator != " " or any(map(is_sequence, itertools.pairwise(words)))
            is_plain = is_plain or sum(bool(_ANGLE.fullmatch(word)) for word in words) > 1
            if (
                is_plain
                and len(words) == width > 1
                and all(words)
                and not any(map(is_value, words))
            ):
                return Row(number, words)
    return Row(0, [])
