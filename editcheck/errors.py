"""The errors that a user can cause and cure. Each message names the cause and the cure."""


class EditcheckError(Exception):
    """The work cannot be done as asked; the command line exits with status 2."""


class RuleError(EditcheckError):
    """The rules cannot be read, or cannot be used for this task."""


class DataError(EditcheckError):
    """The data cannot be read, or do not go with the rules."""


class Undecided(Exception):
    """A solver ran out of time or budget. The caller reports that; it never guesses."""
