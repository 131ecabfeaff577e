"""What the answers to these questions have in common."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from credalnet.errors import InexactWarning, TimeLimitError
from credalnet.limits import Deadline
from credalnet.result import Bounds

progress = logging.getLogger("credalnet.progress.question")


class Answer:
    exact: bool
    interrupted: bool
    notes: tuple[str, ...]

    @property
    def status(self) -> str:
        return ("exact" if self.exact else "approximate") + (", interrupted" if self.interrupted else "")

    def _standing(self) -> dict[str, object]:
        """The end of `to_dict`."""
        return {"exact": self.exact, "status": self.status, "notes": list(self.notes)}


@dataclass
class Stop:
    """Why anytime work ended."""

    deadline: Deadline
    interrupted: bool = False

    @contextmanager
    def caught(self, has_result: Callable[[], bool] = lambda: True) -> Iterator[None]:
        """Ctrl-C and the time limit end the block, and what it has found so far stands."""
        try:
            yield
        except (KeyboardInterrupt, TimeLimitError) as stop:
            self.interrupted = isinstance(stop, KeyboardInterrupt)
            if not has_result():
                raise

    def notes(self, exact: bool) -> tuple[str, ...]:
        if self.interrupted:
            return ("Interrupted before the end.",)
        if exact:
            return ()
        if self.deadline.passed:
            return ("Stopped at the time limit; a longer one may prove more.",)
        return ("This method can prove no more, however long it runs.",)


def pass_on_interrupt(found: Bounds) -> None:
    """For after its figures are recorded, as a search that is interrupted returns them."""
    if found.interrupted:
        raise KeyboardInterrupt


def warn_unless(proved: bool, text: object) -> None:
    """For public methods, so that the warning points at their caller."""
    if not proved:
        warnings.warn(f"not proved exact: {text}", InexactWarning, stacklevel=3)
