"""The errors for knowledge that no model satisfies."""

from credalnet import CredalNetError, InputError


class ContradictionError(InputError):
    """The assumptions leave no model, whatever the data."""


class IncompatibleDataError(CredalNetError):
    """No model with this graph, these equations and these assumptions gives the observed frequencies.

    `statistic` is the likelihood-ratio statistic and `p_value` its conservative tail probability. Each is
    None where it could not be computed.
    """

    def __init__(
        self,
        message: str,
        component: tuple[str, ...] = (),
        statistic: float | None = None,
        p_value: float | None = None,
        *,
        remedy: str = "",
    ) -> None:
        super().__init__(message, remedy)
        self.component, self.statistic, self.p_value = component, statistic, p_value


class FitNotFoundError(IncompatibleDataError):
    """No search found a model of the frequencies. This is evidence against the model, but no proof."""


def unproved(error: IncompatibleDataError) -> FitNotFoundError:
    """For a refutation that rests on a solver's verdict, and not on a certificate."""
    message = f"a search suggests, but does not prove, that {error}"
    return FitNotFoundError(message, error.component, error.statistic, error.p_value)
