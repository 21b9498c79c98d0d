"""Read JSON and JSON Lines, whose records each hold one list of numbers."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence

from jaxcone._cli.columns import are_positions, listing, pick_columns
from jaxcone._cli.errors import ColumnsError, FormatError, TableError
from jaxcone._cli.text import LONGEST_LINE, Line, Vectors

_Field = tuple[str, object]
_NESTED = re.compile(r'[\[({]\s*[\[({]\s*[-+\d."\[({]')


def _parse(text: str) -> object:
    return json.loads(text, parse_int=float)


def _opens_document(text: str) -> bool:
    """Whether a line opens brackets that only later lines can close."""
    return sum(map(text.count, "[{")) > sum(map(text.count, "]}"))


def _is_whole_value(text: str) -> bool:
    try:
        _parse(text)
    except (ValueError, RecursionError):
        return False
    return True


def is_json(first: Line) -> bool:
    """Whether a file with this first line is JSON. A title such as `[Data]` is not."""
    text = first.text.strip()
    # No table begins so. If such a line is faulty, the error must be JSON's.
    is_nested = text.startswith('{"') or bool(_NESTED.match(text))
    return is_nested or (text[0] in "[{" and (_opens_document(text) or _is_whole_value(text)))


def _is_vector(value: object) -> bool:
    if not isinstance(value, list) or any(isinstance(x, list | dict) for x in value):
        return False
    return any(isinstance(x, float) for x in value)


def _fields(value: object, name: str = "") -> Iterator[_Field]:
    """Each scalar and each list of numbers at any depth, under the nearest key."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _fields(inner, key)
    elif isinstance(value, list) and not _is_vector(value):
        for inner in value:
            yield from _fields(inner, name)
    else:
        yield name, value


def _records_of(document: object) -> list[object]:
    """A document's records. A web service may wrap their list in an object, as under `data`."""
    inner = document
    while isinstance(inner, dict):
        holders = [x for x in inner.values() if any(_is_vector(own) for _, own in _fields(x))]
        if len(holders) != 1:
            return [document]
        inner = holders[0]
    return inner if isinstance(inner, list) and not _is_vector(inner) else [document]


def _check_fields(items: Sequence[str], fields: list[_Field]) -> None:
    """Refuse a name that stands for a whole list of axes, and not for a field of each record."""
    if [name for name, _ in fields] == [""]:
        raise FormatError(
            "it is a bare list of numbers, with no fields for --columns to name; a list of axes is "
            "found by itself, so drop --columns"
        )
    for item in items:
        if (count := sum(name == item and isinstance(x, list) for name, x in fields)) > 1:
            raise FormatError(
                f"its field {item!r} holds {count} vectors, but a record is one axis; save that "
                "list alone as the JSON document, and drop --columns"
            )


def _vector_of(record: object, items: Sequence[str] | None) -> list[float]:
    fields = list(_fields(record))
    by_name = items and not are_positions(items)
    if items and by_name:
        names = [name for name, _ in fields]
        _check_fields(items, fields)
        values = [fields[place][1] for place in pick_columns(items, len(names), names)]
        values = values[0] if len(values) == 1 and isinstance(values[0], list) else values
    else:
        lists = [(name, value) for name, value in fields if isinstance(value, list)]
        if len(lists) != 1:
            names = [name for name, _ in lists or fields]
            raise FormatError(
                f"it has {len(lists)} lists of numbers; save one axis to a record, or pick the "
                f"coordinates with --columns from {listing(names)}"
            )
        values = lists[0][1]
        if items:
            values = [values[place] for place in pick_columns(items, len(values))]
    numbers = [value for value in values if isinstance(value, float)]
    if len(numbers) < len(values):
        other = json.dumps(next(x for x in values if not isinstance(x, float)))
        raise FormatError(f"{other[:30]} is not a number; mend it, or leave it out with --columns")
    return numbers


def _parse_lines(lines: Iterable[Line]) -> object:
    """One JSON value that spans these lines."""
    numbers, texts, length = [], [], 0
    for number, text in lines:
        if (length := length + len(text)) > LONGEST_LINE:
            cause = f"a JSON document may have {LONGEST_LINE:,} characters; save JSON Lines"
            raise TableError(number, cause)
        numbers.append(number)
        texts.append(text)
    try:
        return _parse("\n".join(texts))
    except json.JSONDecodeError as error:
        cause = f"it is not valid JSON at character {error.colno}: {error.msg}"
        raise TableError(numbers[error.lineno - 1], cause) from None


def _vectors(
    records: Iterable[tuple[int, object]], items: Sequence[str] | None, unit: str
) -> Iterator[tuple[int, list[float]]]:
    for number, record in records:
        try:
            yield number, _vector_of(record, items)
        except ColumnsError as error:
            raise FormatError(f"{unit} {number}, {error}") from None
        except FormatError as error:
            raise TableError(number, str(error), unit) from None


def read_records(lines: Iterator[Line], items: Sequence[str] | None) -> Vectors:
    """The vectors of JSON Lines, a line at a time, or of one JSON document, which is read whole."""
    leading = list(itertools.islice(lines, 2))
    lines = itertools.chain(leading, lines)
    if len(leading) == 2 and _is_whole_value(leading[0].text):
        by_line = ((line.number, _parse_lines([line])) for line in lines)
        return Vectors(_vectors(by_line, items, "row"), [])
    records = enumerate(_records_of(_parse_lines(lines)), 1)
    return Vectors(_vectors(records, items, "record"), [], "record")
