"""Components whose equations are known, so that a model is one distribution for each hidden cause."""

import math
from collections.abc import Sequence

import numpy as np

from causal_frontend.emcc.family import Family, mechanisms_of, ruled_out
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.witness import Piece, cause_name, mixture_piece
from causal_frontend.polytopes.responses import Event, Linear, among, happens
from credalnet.backend import MAX_TABLE_CELLS, DenseRows, Floats, SimplexRows, require_at_most


class Listed(Family):
    """Given equations, or the canonical ones of a component with one hidden cause."""

    def __init__(self, knowledge: Knowledge, component: Component) -> None:
        model, members = knowledge.model, component.members
        self._model, self._name = model, str(component)
        if model.structure.equations:
            self._tables = model.structure.joint_tables(members)
            self._causes = {cause: len(model.states(cause)) for cause in component.causes}
        else:
            choices = [mechanisms_of(component, variable) for variable in members]
            count = math.prod(len(table) for table in choices)
            picks = np.unravel_index(np.arange(count), [len(table) for table in choices])
            self._tables = {v: table[rows] for v, table, rows in zip(members, choices, picks, strict=True)}
            self._causes = {cause_name(model, members): count}
        self._shape = list(self._causes.values()) or [1]
        super().__init__([(1, length) for length in self._shape])
        self.width = math.prod(self._shape)
        self.description = f"{' × '.join(f'{length:,}' for length in self._shape)} hidden states"

        broken = np.zeros(self.width, dtype=bool)
        for event in ruled_out(component):
            broken |= happens(event, self._tables)
        for variable, table in knowledge.components.mechanisms:
            if variable in members:
                broken |= ~among(self._tables[variable], table)
        grid, axes = broken.reshape(self._shape), range(len(self._shape))
        usable = [~grid.all(axis=tuple(other for other in axes if other != axis)) for axis in axes]
        self.allowed = np.concatenate(usable).astype(float)
        self.broken, self.excludes = grid, bool(grid[np.ix_(*usable)].any())

    def holds(self, event: Event) -> np.ndarray:
        """For each state of each cause, on an axis of its own."""
        return happens(event, self._tables).reshape(self._shape)

    def rows(self, sums: Sequence[Linear]) -> SimplexRows:
        what = f"the number of hidden states of {self._name}, times that of its rows in EMCC,"
        require_at_most(self.width * len(sums), MAX_TABLE_CELLS, what, "merge states")
        matrix = np.zeros((len(sums) + self.excludes, self.width))
        for row, terms in zip(matrix, sums, strict=False):
            for event, weight in terms.items():
                row += weight * happens(event, self._tables)
        if self.excludes:
            matrix[-1] = self.broken.ravel()
        return DenseRows(matrix, self._shape, self.blocks)

    def piece(self, point: Floats) -> Piece:
        if self._model.structure.equations:
            return Piece(
                {cause: point[block] for cause, block in zip(self._causes, self.blocks, strict=False)}, {}
            )
        (cause,), kept = self._causes, point > 0
        return mixture_piece(cause, point[kept], {v: table[kept] for v, table in self._tables.items()})
