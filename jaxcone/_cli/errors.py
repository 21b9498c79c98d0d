"""The command's own errors."""


class UsageError(Exception):
    """A mistake that the user can mend, worded in one line."""


class TableError(Exception):
    """A fault in a text file, at a row that is counted from 1, as an editor counts."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(f"row {row}: {cause}")
