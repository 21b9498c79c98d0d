"""Find a table's rows of data, below any title, headings and units, and read them one at a time."""

import collections
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxcone._cli.columns import (
    INDEX_HEADING,
    Column,
    check_sequence,
    choose_coordinates,
    is_sequence,
    pick_columns,
)
from jaxcone._cli.errors import FormatError, TableError
from jaxcone._cli.output import TEXT_FORMAT
from jaxcone._cli.text import (
    COMMENT,
    DELIMITERS,
    MISSING,
    NUMBER,
    Line,
    Row,
    Vectors,
    choose_delimiter,
    hide_coordinates,
    is_long_word,
    is_value,
    join_quoted,
    refuse_fortran,
    split_line,
    to_numbers,
)

# The layout of a file is judged from this many lines at its start.
_LEADING = 40
# A `#` with no space after it, and then two numbers, may be a comment or a hashtag's row.
_TAG = re.compile(r"#\S.*\d[^\d]+\d")
_BEGINS_AS_VALUE = re.compile(r"[\[(]?[+-]?\.?\d")
_UNIT = re.compile(
    r"[(\[{<].*[)\]}>]|[-–—%°]+|[µμnmck]?(?:m|s|g|T|V|N|rad)(?:[/^].+|[²³])?|deg\w*|a\.?u\.?|units?"
)
_ANGLE = re.compile(
    r"(?:theta|phi|[θφϕ]|ra|dec?|decl\w*|g?lon\w*|g?lat\w*|colat\w*|az|azim\w*|el|elev\w*|alt\w*|zen\w*"
    r"|inc|incl\w*|polar|yaw|pitch|trend|plunge|strike|dip)(?:j2000)?(?:[\W_].*)?",
    re.I,
)
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?:?", re.I)
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|(?:sum|mean|average):?", re.I)
_COUNTS = re.compile(r"\s*(\d{1,18})[ \t]+(\d{1,18})\s*")


def _value_places(cells: list[str]) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(cells) if is_value(cell))


def _usual_places(rows: Iterable[Row]) -> tuple[int, ...]:
    """The places at which most rows hold values, so that no one faulty row sets the layout."""
    counts = collections.Counter(filter(None, (_value_places(row.cells) for row in rows)))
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


def _are_ours(rows: list[Row]) -> bool:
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
    places = _value_places(cells)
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


def _find_headings(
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
    if may_be_numbered and not _are_ours(data) and _are_numbered_headings(data, items):
        (number, words), *data = data
        headings = _align(words, data, (_usual_places(data) or places)[-1] + 1, delimiter)
    return Row(number if headings else data[0].number, headings), data


def _noting_comments(lines: Iterable[Line], above: dict[int, list[Line]]) -> Iterator[Line]:
    """The same lines. For the first few that follow comments, `above` gets the last two."""
    recent: list[Line] = []
    for line in lines:
        if COMMENT.match(line.text):
            recent = [*recent[-1:], line]
        elif recent and len(above) < _LEADING:
            above[line.number], recent = recent, []
        yield line


def _headings_in_comments(comments: list[Line], delimiter: str, width: int) -> Row:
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


def _refusing_total(rows: Iterable[Row], are_tokens: bool = False) -> Iterator[Row]:
    """The same rows, unless the last is labelled as a spreadsheet's sum of the others."""
    count, number, cells = 0, 0, [""]
    for count, (number, cells) in enumerate(rows, 1):  # noqa: B007
        yield Row(number, cells)
    labels = [*filter(_SUMMARY.fullmatch, cells[:1]), *filter(_TOTAL.fullmatch, cells)]
    # A vocabulary may well end with the word "total", but a spreadsheet writes a capital.
    if count > 1 and labels and not (are_tokens and labels[0].islower()):
        raise TableError(
            number,
            f"{labels[0]!r} may label a summary of the rows above; delete the row, or give it "
            "another label if it is an axis",
        )


def _chosen_cells(rows: Iterable[Row], chosen: list[int], wordy: list[Column]) -> Iterator[Row]:
    """A number in one of the `wordy` columns shows that its row, or the choice, is wrong."""
    end = max(chosen) + 1
    for count, (number, cells) in enumerate(rows):
        if len(cells) < end:
            cure = f"; if it is no axis, pass --skip-rows {number}" * (count == 0)
            raise TableError(
                number, f"it has {len(cells)} values, but there are {end} columns{cure}"
            )
        for column in wordy:
            if column.place < len(cells) and is_value(cell := cells[column.place]):
                cause = f"{cell[:30]!r} is a number, but the other rows have none in {column.name}"
                raise TableError(
                    number, f"{cause}; mend it, or pick the coordinates with --columns"
                )
        yield Row(number, [cells[place] for place in chosen])


def _read_delimited(lines: Iterator[Line], items: Sequence[str] | None, dim: int | None) -> Vectors:
    comments: dict[int, list[Line]] = {}
    lines = (x for x in join_quoted(lines) if x.text.strip(DELIMITERS + '"\xa0'))
    lines = _noting_comments(lines, comments)
    lines = (x for x in lines if not COMMENT.match(x.text) or _TAG.match(x.text))
    leading = list(itertools.islice(lines, _LEADING))
    for line in leading:
        refuse_fortran(line)
    delimiter = choose_delimiter([line.text for line in leading])

    def split(line: Line) -> Row:
        return Row(line.number, split_line(line.text, delimiter))

    plain = (line for line in leading if not COMMENT.match(line.text))
    if not (places := _usual_places(map(split, plain)) or _usual_places(map(split, leading))):
        raise TableError(
            leading[-1].number if leading else 1, "the file holds no numbers up to here"
        )

    def is_comment(line: Line) -> bool:
        """Among labelled rows, a whole row whose label is `#tag` is none."""
        return bool(COMMENT.match(line.text)) and _value_places(split(line).cells) != places

    rows = map(split, itertools.filterfalse(is_comment, itertools.chain(leading, lines)))
    (number, headings), data = _find_headings(
        list(itertools.islice(rows, _LEADING)), places, delimiter, items
    )
    width = max(len(headings), (_usual_places(data) or places)[-1] + 1)
    # One more column holds whatever follows the last: notes, or a number too many.
    *columns, beyond = (
        Column(i, "".join(headings[i : i + 1]), ["".join(row.cells[i : i + 1]) for row in data])
        for i in range(width + 1)
    )
    above = [] if headings else comments.get(data[0].number, [])
    commented = _headings_in_comments(above, delimiter, max(len(row.cells) for row in data))
    if items:
        chosen = pick_columns(items, width, headings or commented.cells)
    elif _are_ours(data) and not headings:
        chosen = list(range(width))
    else:
        try:
            chosen = choose_coordinates(columns, beyond, dim)
        except FormatError as error:
            raise TableError(number, str(error)) from None
    # A comment may call for a flag, but it never chooses the columns.
    if commented.cells and not items:
        try:
            check_sequence(
                [Column(i, "".join(commented.cells[i : i + 1]), []) for i in chosen], dim
            )
        except FormatError as error:
            raise TableError(commented.number, str(error)) from None
    taken = set(chosen)
    others = [x for x in columns if x.place not in taken]
    # Notes may hold the delimiter, and so run on beyond their column.
    wordy = [beyond] * columns[-1].has_values
    wordy += [
        x
        for x in others
        if not items and not x.has_values and x.place and (x.place - 1 in taken or not any(x.cells))
    ]
    cells = _chosen_cells(_refusing_total(itertools.chain(data, rows)), chosen, wordy)
    skipped = [f"the rows above row {data[0].number}"] * (data[0].number > leading[0].number)
    skipped += [x.name for x in others] if len(others) < 4 else [f"{len(others):,} other columns"]
    return Vectors(to_numbers(cells, comma_is_decimal=delimiter == ";"), skipped)


def _split_token(text: str) -> list[str]:
    """A word vector's token, which may be anything, and then each number that follows it."""
    # Only these two separate, since a token may be some other kind of space.
    fields = re.split(r"[ \t]+", text.strip(" \t"))
    words = [place for place, x in enumerate(fields) if "," in x or not NUMBER.fullmatch(x)]
    end = max(words, default=0) + 1
    return [" ".join(fields[:end]), *fields[end:]]


def _word_vectors(lines: Iterable[Line]) -> Iterator[Row]:
    rows = (Row(number, _split_token(text)) for number, text in lines)
    return (row for row in rows if len(row.cells) > 2 or not row.cells[0].startswith("#"))


def _begin_word_vectors(rows: list[list[str]]) -> bool:
    """Whether rows with no line of counts are GloVe's, in which a `#` or a quote is a token."""
    token, *numbers = rows[0]
    if len(numbers) < 2 or " " in token or all(map(str.isdecimal, numbers)):
        return False
    if hide_coordinates(row[0] for row in rows) and not NUMBER.fullmatch(token):
        return False
    if token.startswith("#") and any(len(row) != len(rows[0]) for row in rows):
        return False
    numbered = [row for row in rows if NUMBER.fullmatch(row[0])]
    words = sum(not (row[0][0] == "#" or MISSING.fullmatch(row[0])) for row in rows) - len(numbered)
    # A word among coordinates is a slip. But whole numbers before decimals are no coordinates.
    stand_out = all(row[0].isdigit() and not any(map(str.isdigit, row[1:])) for row in numbered)
    return words > len(numbered) or (words > 0 and stand_out)


def _counted(rows: Iterable[Row], dim: int, counts: Line | None) -> Iterator[Row]:
    found = 0
    for found, (number, cells) in enumerate(rows, 1):  # noqa: B007
        if len(cells) != dim + 1:
            raise TableError(
                number, f"it ends with {len(cells) - 1} numbers after its token, not {dim}"
            )
        yield Row(number, cells)
    if counts and found < (promised := int(counts.text.split()[0])):
        raise TableError(
            counts.number,
            f"it says {promised:,} vectors, but {found:,} follow, so the file is cut short; "
            "if that is meant, correct the count",
        )


def read_table(lines: Iterator[Line], items: Sequence[str] | None, dim: int | None) -> Vectors:
    """The vectors in a table, or in a file of word vectors. The items are those of `--columns`."""
    leading = list(itertools.islice(lines, _LEADING))
    lines, first = itertools.chain(leading, lines), [x.cells for x in _word_vectors(leading)]
    counts = len(first) > 1 and _COUNTS.fullmatch(leading[0].text)
    if counts and len(first[1]) - 1 == int(counts[2]) >= 2:
        length = int(counts[2])
        rows = _counted(_word_vectors(itertools.islice(lines, 1, None)), length, leading[0])
    elif first and _begin_word_vectors(first):
        length = len(first[0]) - 1
        rows = _refusing_total(_counted(_word_vectors(lines), length, None), are_tokens=True)
    else:
        return _read_delimited(lines, items, dim)
    cells = _chosen_cells(rows, pick_columns(items or ["2-"], length + 1), [])
    return Vectors(to_numbers(cells, comma_is_decimal=False), ["each row's token"])
