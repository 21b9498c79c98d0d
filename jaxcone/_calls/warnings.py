"""Warnings that a call is valid, but that its result may not be what the caller wants."""

import inspect
import itertools
import traceback
import warnings


def warn_caller(message: str) -> None:
    """Warn from the first frame outside jaxcone, however deep in it the cause was found."""
    stack = traceback.walk_stack(inspect.currentframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in stack)
    ours = itertools.takewhile(lambda name: name.partition(".")[0] == "jaxcone", modules)
    warnings.warn(message, stacklevel=len(list(ours)) + 1)
