"""Read a table, or a file of word vectors, one row at a time."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from jaxcone._cli.columns import (
    Column,
    check_sequence,
    choose_coordinates,
    pick_columns,
)
from jaxcone._cli.errors import FormatError, TableError
from jaxcone._cli.headings import (
    LEADING,
    are_ours,
    find_headings,
    headings_in_comments,
    noting_comments,
    usual_places,
    value_places,
)
from jaxcone._cli.text import (
    COMMENT,
    DELIMITERS,
    MISSING,
    NUMBER,
    Line,
    Row,
    Vectors,
    choose_delimiter,
    is_value,
    join_quoted,
    labels_hold_coordinates,
    refuse_fortran,
    split_line,
    to_numbers,
)

# A `#` with no space after it, and then two numbers, may be a comment or a hashtag's row.
_TAG = re.compile(r"#\S.*\d[^\d]+\d")
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?:?", re.I)
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|(?:sum|mean|average):?", re.I)
_COUNTS = re.compile(r"\s*(\d{1,18})[ \t]+(\d{1,18})\s*")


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
    lines = noting_comments(lines, comments)
    lines = (x for x in lines if not COMMENT.match(x.text) or _TAG.match(x.text))
    leading = list(itertools.islice(lines, LEADING))
    for line in leading:
        refuse_fortran(line)
    delimiter = choose_delimiter([line.text for line in leading])

    def split(line: Line) -> Row:
        return Row(line.number, split_line(line.text, delimiter))

    plain = (line for line in leading if not COMMENT.match(line.text))
    if not (places := usual_places(map(split, plain)) or usual_places(map(split, leading))):
        raise TableError(
            leading[-1].number if leading else 1, "the file holds no numbers up to here"
        )

    def is_comment(line: Line) -> bool:
        """Among labelled rows, a whole row whose label is `#tag` is none."""
        return bool(COMMENT.match(line.text)) and value_places(split(line).cells) != places

    rows = map(split, itertools.filterfalse(is_comment, itertools.chain(leading, lines)))
    (number, headings), data = find_headings(
        list(itertools.islice(rows, LEADING)), places, delimiter, items
    )
    width = max(len(headings), (usual_places(data) or places)[-1] + 1)
    # One more column holds whatever follows the last: notes, or a number too many.
    *columns, beyond = (
        Column(i, "".join(headings[i : i + 1]), ["".join(row.cells[i : i + 1]) for row in data])
        for i in range(width + 1)
    )
    above = [] if headings else comments.get(data[0].number, [])
    commented = headings_in_comments(above, delimiter, max(len(row.cells) for row in data))
    if items:
        chosen = pick_columns(items, width, headings or commented.cells)
    elif are_ours(data) and not headings:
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
    if labels_hold_coordinates(row[0] for row in rows) and not NUMBER.fullmatch(token):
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
    leading = list(itertools.islice(lines, LEADING))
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
