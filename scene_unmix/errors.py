"""Errors that a user can fix, and warnings that a user should read."""


class UnmixError(Exception):
    """A problem that the user can fix. The message names the cause and the fix."""


class InvalidInputError(UnmixError, ValueError):
    """A bad value: an impossible option, or data that is broken or ambiguous."""


class MissingFileError(UnmixError, FileNotFoundError):
    """A file, folder or bucket that is not there."""


class UnmixWarning(UserWarning):
    """Something that was done to the data, or found in it, that bears on the result."""


class ConvergenceWarning(UnmixWarning):
    """A solver stopped at its iteration limit. The message says what to change."""
