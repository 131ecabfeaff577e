"""What can go wrong. Every message is one line that names the cause and the way out."""


class CredalNetError(Exception):
    """The base of every error that this package raises on purpose. `cause` is the message less the remedy."""

    def __init__(self, cause: str = "", remedy: str = "") -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause)
        self.cause = cause


class InputError(CredalNetError, ValueError):
    """A file, a model, a query or an option is not valid."""


class UnknownNameError(InputError):
    """`name` is no `kind` that is known, such as no column of the table."""

    kind: str
    name: object


class TooLargeError(InputError):
    """The input is valid, but past one of the stated limits."""


class ImpossibleEvidenceError(InputError):
    """The condition of a query has probability zero in every model."""


class NumericalError(CredalNetError):
    """A computation failed its own check. This says nothing about the model or the data."""


class TimeLimitError(CredalNetError):
    """Time ran out before any model was found, so there is nothing to report."""


class InexactWarning(UserWarning):
    """The attained interval is narrower than the proved one."""


class DataWarning(UserWarning):
    """The data were used, but perhaps not in the way that was meant."""
