"""The command's own errors."""


class UsageError(Exception):
    """A mistake that the user can mend, worded in one line."""


class FormatError(Exception):
    """A fault in the axis file, worded to follow the file's name."""


class ColumnsError(FormatError):
    """A fault in `--columns`, worded as a clause to follow the table or record that it is about."""


class TableError(FormatError):
    """A fault in a text file, at a row that is counted from 1, as an editor counts."""

    def __init__(self, row: int, cause: str, unit: str = "row") -> None:
        super().__init__(f"{unit} {row}: {cause}")
