"""The command's own error."""


class UsageError(Exception):
    """A mistake that the user can mend, worded in one line."""
