"""Numbers as people type them in flags."""

import argparse
import math
import re
from decimal import Decimal, InvalidOperation

_DEGREES = re.compile(r"(.+?)(?:°|deg|degs|degrees?)")
_TURNS = re.compile(r"(?:(.+?)\*?)?(?:pi|π)(?:/(.+))?")


def angle(text: str) -> float:
    """Radians from 0.785, 45deg or 3pi/4."""
    word = text.lower().replace(" ", "").removesuffix("rad")
    try:
        if degrees := _DEGREES.fullmatch(word):
            return math.radians(float(degrees[1]))
        if turns := _TURNS.fullmatch(word):
            return math.pi * float(turns[1] or 1) / float(turns[2] or 1)
        return float(word)
    except (ValueError, ZeroDivisionError):
        message = f"{text!r} is not an angle such as 0.785, 45deg or pi/4"
        raise argparse.ArgumentTypeError(message) from None


def whole_number(text: str) -> int:
    """An integer from 1000000 or 1e6."""
    try:
        number = Decimal(text)
        if number.adjusted() < 100 and number == int(number):
            return int(number)
    except (InvalidOperation, OverflowError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number such as 1000 or 1e6")
