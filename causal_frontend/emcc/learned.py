"""Components of a bare graph, whose equations EM learns along with the hidden causes' distributions.

Given its hidden causes, each variable draws its mechanism with noise of its own. Where the mechanisms are too
many to list, it draws a response for each context instead. Those contexts are sorted into layers, such that
no event reads two of one layer. A layer then needs one source of noise, and enters every event linearly.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from causal_frontend.emcc.absorb import deterministic
from causal_frontend.emcc.contraction import SumProduct
from causal_frontend.emcc.family import Family, Rows, log_mechanisms, mechanisms_of, ruled_out
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.mapping.witness import Piece, cause_name
from causal_frontend.polytopes.responses import Event, Linear, happens
from credalnet.arrays import Floats, Ints, matrix_of
from credalnet.limits import MAX_TABLE_CELLS, require_at_most

_COMFORTABLE = 2**16  # numbers in the Jacobian of one run
_LOG_MOST_LISTED, _LOG_MOST_FILTERED, _MOST_KEPT = 5, 16, 256


class _Layer(NamedTuple):
    variable: str
    causes: tuple[str, ...]
    mechanisms: Ints | None  # if listed; else there is one distribution over states for each of `contexts`
    contexts: list[int]
    length: int

    @property
    def width(self) -> int:
        return self.length * max(len(self.contexts), 1)


class Learned(Family):
    def __init__(self, knowledge: Knowledge, component: Component, events: Sequence[Event]) -> None:
        """`events` are all that will be read, besides the component's own."""
        model, members = knowledge.model, component.members
        children = {cause: knowledge.graph.hidden[cause] for cause in component.causes}
        children = children or {cause_name(model, members): members}
        self._contexts = component.responses.contexts
        cells = [cell for _, rows, _ in component.observations for row in rows for cell in row]
        sums = [*cells, *(each.terms for each in component.assumptions)]
        read = list(dict.fromkeys([*events, *(event for terms in sums for event in terms)])) or [frozenset()]
        self._read = read
        self._layers = [
            layer
            for v in members
            for layer in _layers(component, v, tuple(c for c, own in children.items() if v in own), read)
        ]
        # By Carathéodory's theorem, more states than this could give no other value with the same data.
        free = len(cells) - sum(len(rows) for _, rows, _ in component.observations)
        enough = free + len(component.assumptions) + 2
        scopes = [*((cause,) for cause in children), *(layer.causes for layer in self._layers)]

        def width(states: int) -> int:
            work = SumProduct(scopes, dict.fromkeys(children, states)).work
            return max(work, sum(states ** len(layer.causes) * layer.width for layer in self._layers))

        states = 2
        while states < enough and width(states + 1) * len(read) <= _COMFORTABLE:
            states += 1
        self.width, self._states, self._causes = width(states), states, list(children)
        what = f"the size of one EMCC run on {component}"
        require_at_most(self.width * len(read), MAX_TABLE_CELLS // 4, what, "merge states or variables")
        self._sum = SumProduct(scopes, dict.fromkeys(children, states))
        draws = [states ** len(layer.causes) for layer in self._layers]
        tables = [
            (n * each.width // each.length, each.length) for n, each in zip(draws, self._layers, strict=True)
        ]
        super().__init__([*[(1, states)] * len(children), *tables])
        for block, count in zip(self.blocks[len(children) :], draws, strict=True):
            self.mobility[block] = count
        self.complete = states == enough
        self.description = f"learned equations, and {states} states for each hidden cause" + (
            "" if self.complete else f", where {enough:,} would be sure to lose nothing"
        )

    def rows(self, sums: Sequence[Linear]) -> Rows:
        events = list(dict.fromkeys(event for terms in sums for event in terms)) or [frozenset()]
        numbers = {event: number for number, event in enumerate(events)}
        entries = [(row, numbers[e], weight) for row, terms in enumerate(sums) for e, weight in terms.items()]
        rows, columns, weights = np.reshape(entries, (-1, 3)).T
        weighting = matrix_of(
            rows.astype(np.intp), columns.astype(np.intp), weights, (len(sums), len(events))
        )
        shapes = [(self._states,) * len(layer.causes) for layer in self._layers]
        masks = [_masks(layer, events) for layer in self._layers]
        dense = weighting if isinstance(weighting, np.ndarray) else weighting.toarray()
        return _Rows(self._sum, self.blocks, shapes, masks, dense)

    def piece(self, point: Floats) -> Piece:
        weights = {cause: point[block] for cause, block in zip(self._causes, self.blocks, strict=False)}
        tables = [
            point[block].reshape(*[self._states] * len(layer.causes), -1, layer.length)
            for layer, block in zip(self._layers, self.blocks[len(weights) :], strict=True)
        ]
        masks = [(layer.causes, _masks(layer, self._read)) for layer in self._layers]
        weights, draws = deterministic(self._sum, weights, masks, tables)
        piece = Piece(weights, {})
        for layer, own in zip(self._layers, draws, strict=True):
            blank = np.zeros((*own.shape[:-1], self._contexts[layer.variable]), dtype=np.intp)
            _, equation = piece.equations.setdefault(layer.variable, (layer.causes, blank))
            if layer.mechanisms is None:
                equation[..., layer.contexts] = own
            else:
                equation[...] = layer.mechanisms[own[..., 0]]
        return piece


def _layers(
    component: Component, variable: str, causes: tuple[str, ...], events: Iterable[Event]
) -> list[_Layer]:
    responses, bits = component.responses, log_mechanisms(component, variable)
    filtered = any(response[0] == variable for event in ruled_out(component) for response in event)
    if variable in responses.listed or bits <= (_LOG_MOST_FILTERED if filtered else _LOG_MOST_LISTED):
        mechanisms = mechanisms_of(component, variable)
        if variable in responses.listed or len(mechanisms) <= _MOST_KEPT:
            return [_Layer(variable, causes, mechanisms, [], len(mechanisms))]
    together: dict[int, set[int]] = {}
    for event in events:
        contexts = {context for name, context, _ in event if name == variable}
        for context in contexts:
            together.setdefault(context, set()).update(contexts)
    groups: list[list[int]] = []
    for context in sorted(together):
        home = next((group for group in groups if together[context].isdisjoint(group)), None)
        if home is None:
            groups.append(home := [])
        home.append(context)
    return [_Layer(variable, causes, None, group, responses.sizes[variable]) for group in groups or [[0]]]


def _masks(layer: _Layer, events: Sequence[Event]) -> Floats:
    """For each event, the layer's draws that it allows, and last a one if it does not read the layer."""
    masks = np.zeros((len(events), layer.width + 1))
    for mask, event in zip(masks, events, strict=True):
        own = frozenset(r for r in event if r[0] == layer.variable and r[1] in (layer.contexts or [r[1]]))
        if not own:
            mask[-1] = 1
        elif layer.mechanisms is not None:
            mask[:-1] = happens(own, {layer.variable: layer.mechanisms})
        else:
            ((_, context, state),) = own
            mask[layer.contexts.index(context) * layer.length + state] = 1
    return masks


class _Rows:
    """Within the sum, every array has the axes (*causes, run, event)."""

    def __init__(
        self, total: SumProduct, blocks: list[slice], shapes: list, masks: list[Floats], weighting: Floats
    ) -> None:
        self._sum, self._weighting = total, weighting
        self._causes = blocks[: len(blocks) - len(masks)]
        self._layers = list(zip(blocks[len(self._causes) :], shapes, masks, strict=True))

    def _sums(self, points: Floats) -> list[Floats]:
        arrays = [points[:, block].T[:, :, None] for block in self._causes]
        for block, shape, mask in self._layers:
            table = points[:, block].reshape(len(points), math.prod(shape), -1).swapaxes(0, 1)
            chances = table.reshape(-1, table.shape[2]) @ mask[:, :-1].T + mask[:, -1]
            arrays.append(chances.reshape(*shape, len(points), len(mask)))
        return self._sum.partial_sums(arrays)

    def values(self, points: Floats) -> Floats:
        return self._sums(points)[-1] @ self._weighting.T

    def _slopes(self, sums: list[Floats]) -> list[Floats]:
        """For each block, by (run, event, joint state of its causes)."""
        return [each.reshape(-1, *sums[-1].shape).transpose(1, 2, 0) for each in self._sum.derivatives(sums)]

    def jacobian(self, points: Floats) -> Floats:
        slopes = self._slopes(self._sums(points))
        for number, (_, _, mask) in enumerate(self._layers, len(self._causes)):
            slope = np.ascontiguousarray(slopes[number])
            slopes[number] = np.einsum("reu,ew->reuw", slope, mask[:, :-1]).reshape(*slope.shape[:2], -1)
        return self._weighting @ np.concatenate(slopes, axis=2)

    def expected(self, points: Floats, counts: Floats) -> tuple[Floats, Floats]:
        sums = self._sums(points)
        values = sums[-1] @ self._weighting.T
        pull = (counts / np.maximum(values, 1e-300)) @ self._weighting
        slopes = [slope * pull[:, :, None] for slope in self._slopes(sums)]
        parts = [slope.sum(axis=1) for slope in slopes[: len(self._causes)]]
        for slope, (_, _, mask) in zip(slopes[len(parts) :], self._layers, strict=True):
            parts.append((slope.swapaxes(1, 2) @ mask[:, :-1]).reshape(len(points), -1))
        return points * np.hstack(parts), values
