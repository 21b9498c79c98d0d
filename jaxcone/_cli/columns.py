"""Which columns are the coordinates: those that `--columns` names, or else the only plain choice.

Once words and a leading index are set aside, a table's headings must be one sequence. With no
headings, no column at either end may look like an index.
"""

import argparse
import csv
import itertools
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxcone._cli.errors import ColumnsError, FormatError
from jaxcone._cli.text import LIST, is_long_word, is_value, is_word, labels_hold_coordinates

INDEX_HEADING = re.compile(r"|unnamed: 0(?:\.\d+)*|index|idx|id|row|#", re.I)
_RANGE = re.compile(r"(\d{1,10})(?:(-)(\d{0,10}))?")
_MOST_LISTED = 8
# Fewer rows than this may have whole numbers in one column by chance.
_TELLING_ROWS = 3


class Column(NamedTuple):
    place: int
    heading: str
    cells: list[str]  # These are from the leading rows.

    @property
    def name(self) -> str:
        return f"column {self.heading[:30]!r}" if self.heading else f"column {self.place + 1}"

    @property
    def has_values(self) -> bool:
        return any(map(is_value, self.cells))


def parse_columns(text: str) -> list[str]:
    """The flag's items. A heading that holds a comma is quoted, as in a CSV file."""
    items = [item.strip() for item in next(csv.reader([text], skipinitialspace=True), [])]
    if not items or not all(items):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as x,y,z or 2-4 or 2-")
    return items


def are_positions(items: Sequence[str]) -> bool:
    return all(map(_RANGE.fullmatch, items))


def listing(names: Sequence[str]) -> str:
    """A few names, short enough for a line of error."""
    shown = ", ".join(repr(name[:30]) for name in names[:_MOST_LISTED])
    return shown + ", …" * (len(names) > _MOST_LISTED)


def _flag_for(columns: Sequence[Column]) -> str:
    runs = itertools.groupby(
        enumerate(column.place for column in columns), lambda pair: pair[1] - pair[0]
    )
    spans = [[place + 1 for _, place in run] for _, run in runs]
    return "--columns " + ",".join(f"{x[0]}-{x[-1]}" if x[1:] else str(x[0]) for x in spans)


def _by_position(item: str, width: int) -> list[int] | None:
    if not (found := _RANGE.fullmatch(item)):
        return None
    first = int(found[1])
    last = int(found[3] or width) if found[2] else first
    if not (1 <= first <= width and 1 <= last <= width):
        return None
    step = 1 if first <= last else -1
    return list(range(first - 1, last - 1 + step, step))


def _by_heading(item: str, headings: Sequence[str]) -> list[int] | None:
    for spelling in (str, str.casefold):
        places = [i for i, heading in enumerate(headings) if spelling(heading) == spelling(item)]
        if len(places) > 1:
            raise ColumnsError(f"which has {len(places)} columns {item!r}; give --columns numbers")
        if places:
            return places
    return None


def pick_columns(items: Sequence[str], width: int, headings: Sequence[str] = ()) -> list[int]:
    """The places, counted from 0, that the items name in a table of this width."""
    positions = [_by_position(item, width) for item in items]
    named = [_by_heading(item, headings) for item in items]
    if all(positions) and all(named) and positions != named:
        ranges = ",".join(f"{item}-{item}" for item in items[:_MOST_LISTED])
        raise ColumnsError(
            "whose headings are numbers too, so --columns may mean either; a range counts from 1 "
            f"whatever the headings are, as in --columns {ranges}"
        )
    # Numbers are headings only if every item is one, so that one list never counts in two ways.
    found = named
    if not all(named):
        choices = zip(items, positions, named, strict=True)
        found = [position if _RANGE.fullmatch(item) else name for item, position, name in choices]
    for item, own in zip(items, found, strict=True):
        if own is None:
            known = f"the headings {listing(headings)}" if any(headings) else "no headings"
            raise ColumnsError(
                f"which has no column {item!r} for --columns; it has columns 1 to {width}, "
                f"and {known}"
            )
    places = [place for own in found for place in own or ()]
    if len(set(places)) < len(places):
        raise ColumnsError("of which --columns names a column twice; name each once")
    return places


def is_sequence(headings: Sequence[str]) -> bool:
    """Whether headings differ only by consecutive letters, or by consecutive numbers."""
    names = [heading.casefold() for heading in headings]
    prefix = os.path.commonprefix(names)  # noqa: RUF071
    backward = [name.removeprefix(prefix)[::-1] for name in names]
    suffix = os.path.commonprefix(backward)[::-1]  # noqa: RUF071
    letters = [name.removeprefix(prefix).removesuffix(suffix) for name in names]
    # A digit that the numbers share is still a part of them.
    prefix, suffix = prefix.rstrip("0123456789"), suffix.lstrip("0123456789")
    numbers = [name.removeprefix(prefix).removesuffix(suffix) for name in names]
    if all(len(x) == 1 and x.isalpha() for x in letters):
        ranks = list(map(ord, letters))
    elif all(len(x) < 19 and x.isdecimal() for x in numbers):
        ranks = list(map(int, numbers))
    else:
        return len(names) == 1
    return all(second == first + 1 for first, second in itertools.pairwise(ranks))


def check_sequence(found: list[Column], dim: int | None) -> None:
    """Refuse columns whose headings are not one sequence, unless `--dim` counts them all."""
    headings = [column.heading for column in found]
    if dim != len(found) and not is_sequence(headings):
        breaks = [i for i in range(1, len(found)) if not is_sequence(headings[i - 1 : i + 1])]
        run = max((found[i:j] for i, j in itertools.pairwise([0, *breaks, len(found)])), key=len)
        example = f", as in {_flag_for(run)}" * (2 < len(run) < len(found))
        raise FormatError(
            f"the headings {listing(headings)} are not one sequence, such as x,y,z; axes are "
            f"Cartesian, so name their coordinates in order with --columns{example}"
        )


def _by_headings(columns: list[Column], dim: int | None) -> list[Column]:
    check_sequence(found := [column for column in columns if column.has_values], dim)
    if dim == len(found):
        return found
    # A column of slips that would continue the sequence is a coordinate, and its cells are refused.
    for column in (x for x in columns if x.heading and not x.has_values):
        if is_sequence([x.heading for x in sorted([*found, column])]):
            if any(column.cells):
                return sorted([*found, column])
            raise FormatError(
                f"{column.name} has no values, but is named like a coordinate; fill it in, or "
                f"leave it out with {_flag_for(found)} or --dim {len(found)}"
            )
    return found


def _why_an_index(column: Column, others: list[Column]) -> str | None:
    """How a column at one end holds whole numbers unlike the rest of the table, if it does."""
    cells = column.cells
    if len(others) < 2 or len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return None
    among_decimals = not any(x.lstrip("+-").isdecimal() for other in others for x in other.cells)
    counts = any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))
    if counts and column.place < others[0].place and (among_decimals or len(cells) > _TELLING_ROWS):
        return f"the first column counts up from {cells[0]}, so it may be an index"
    if among_decimals and len(cells) >= _TELLING_ROWS and max(map(float, cells)) > 1:
        return f"only {column.name} holds whole numbers, so it may be an index or a label"
    return None


def _without_headings(columns: list[Column], dim: int | None) -> list[Column]:
    """The columns from the first of values to the last, with any beside them that may be slips."""

    def may_be_slip(place: int) -> bool:
        if labels_hold_coordinates(columns[place].cells):
            return True
        words = list(filter(is_word, columns[place].cells))
        return any(columns[place].cells) and len(words) < 2 and not any(map(is_long_word, words))

    filled = [column.place for column in columns[:-1] if column.has_values]
    first, last = filled[0], filled[-1]
    start = first - (first > 0 and (may_be_slip(first - 1) or not any(columns[first - 1].cells)))
    found = columns[start : last + 1 + (may_be_slip(last + 1) and not columns[last + 1].has_values)]
    for column, others in ((found[0], found[1:]), (found[-1], found[:-1])):
        if dim != len(found) and (cause := _why_an_index(column, others)):
            fewer, every = _flag_for(others), _flag_for(found)
            raise FormatError(f"{cause}; pick the coordinates with {fewer}, or all with {every}")
    return found


def choose_coordinates(columns: list[Column], beyond: Column, dim: int | None) -> list[int]:
    """The places of the coordinates. `beyond` holds whatever follows the last column."""
    if has_headings := any(column.heading for column in columns):
        columns = list(itertools.dropwhile(lambda x: INDEX_HEADING.fullmatch(x.heading), columns))
    if not (filled := [column for column in columns if column.has_values]):
        raise FormatError(
            "no column but an index holds numbers; pick the coordinates with --columns"
        )
    if lists := [column for column in filled if any(map(LIST.fullmatch, column.cells))]:
        if len(lists) > 1 or len(filled) > 2:
            raise FormatError(
                f"{lists[0].name} holds lists, but other columns hold numbers too; pick the "
                f"coordinates, as in {_flag_for(lists[:1])}"
            )
        return [lists[0].place]
    found = (
        _by_headings(columns, dim) if has_headings else _without_headings([*columns, beyond], dim)
    )
    return [column.place for column in found]
