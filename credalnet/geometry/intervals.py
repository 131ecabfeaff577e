"""The distributions within an interval for each state."""

import numpy as np

from credalnet.arrays import Floats, distinct_rows
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

_LISTED_STATES = 12
_ROUNDING = 3e-16  # of a number just under 1


def binary_ends(low: Floats, high: Floats) -> Floats:
    """(row, end, state), for limits (row, state). A given limit that binds is kept, with all its digits."""
    implied_low, implied_high = ((1 - other[:, ::-1]).clip(low, high) for other in (high, low))
    least = np.where(implied_low > low + _ROUNDING, implied_low, low)
    most = np.where(implied_high < high - _ROUNDING, implied_high, high)
    return np.column_stack([least[:, 0], most[:, 1], most[:, 0], least[:, 1]]).reshape(-1, 2, 2)


class Intervals(Polytope):
    """A vertex has every probability but one at a limit, so even the tiniest ones come out exactly."""

    def __init__(self, low: Floats, high: Floats) -> None:
        rows = np.vstack([np.ones(len(low)), np.eye(len(low))])
        super().__init__(rows, np.append(1.0, np.where(low > 0, low, -np.inf)), np.append(1.0, high))
        self._low, self._high = low, high

    def _list_vertices(self, limit: int, deadline: Deadline) -> Floats | None:
        if self.size > _LISTED_STATES:
            return super()._list_vertices(limit, deadline)
        low, high = self._low, self._high
        at_high = (np.arange(2**self.size)[:, None] >> np.arange(self.size)) & 1 == 1
        corners = np.where(at_high, high, low)
        room = 1 - corners.sum(axis=1, keepdims=True)
        corner, state = (~at_high & (room > -1e-15) & (room < high - low + 1e-15)).nonzero()
        points, raised = corners[corner], low[state] + room[corner, 0]
        for end in (low[state], high[state]):
            raised = np.where(np.abs(raised - end) < 1e-15, end, raised)
        points[np.arange(len(points)), state] = raised
        return points[distinct_rows(points)] if len(points) else (high / high.sum())[None]
