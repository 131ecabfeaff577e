"""What a front end needs to build a problem of its own, and to treat users as the engine does."""

from credalnet import limits
from credalnet.limits import Deadline, require_at_most
from credalnet.names import unknown

__all__ = ["Deadline", "limits", "require_at_most", "unknown"]
