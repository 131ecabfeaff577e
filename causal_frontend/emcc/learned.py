"""Components of a bare graph, whose equations EM learns along with the hidden causes' distributions.

Given its hidden causes, each variable draws its responses with noise of its own. Contexts that some event
reads together form a group, which draws them all at once. A layer is several groups of which no event reads
two, so it needs one source of noise, and enters every event linearly. A group with too many mechanisms to
list is spread over several layers.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from causal_frontend.emcc.absorb import deterministic
from causal_frontend.emcc.family import Family, log_mechanisms, mechanisms_of, ruled_out
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.witness import Piece, cause_name
from causal_frontend.language.graph import reachable
from causal_frontend.polytopes.responses import Event, Linear
from credalnet.backend import (
    MAX_TABLE_CELLS,
    FactoredRows,
    Floats,
    Ints,
    SimplexRows,
    SumProduct,
    require_at_most,
)

_COMFORTABLE, _BEARABLE = 2**16, 2**21  # numbers in the Jacobian of one run
_LOG_MOST_FILTERED, _MOST_KEPT, _MOST_WITH_MANY_CAUSES = 16, 256, 16


class _Layer(NamedTuple):
    variable: str
    causes: tuple[str, ...]
    groups: Ints  # contexts, by (group, place)
    mechanisms: Ints  # states, by (draw, place)

    @property
    def width(self) -> int:
        return len(self.groups) * len(self.mechanisms)


class Learned(Family):
    def __init__(
        self, knowledge: Knowledge, component: Component, events: Sequence[Event], states: int | None = None
    ) -> None:
        """`events` are all that will be read, besides the component's own. `states` are each cause's."""
        model, members = knowledge.model, component.members
        children = {cause: knowledge.graph.hidden[cause] for cause in component.causes}
        children = children or {cause_name(model, members): members}
        self._contexts, self._arguments = component.responses.contexts, (knowledge, component, events)
        cells = [cell for _, rows, _ in component.observations for row in rows for cell in row]
        sums = [*cells, *(each.terms for each in component.assumptions)]
        read = list(dict.fromkeys([*events, *(event for terms in sums for event in terms)])) or [frozenset()]
        self._read = read
        self._layers = [
            layer
            for v in members
            for layer in _layers(component, v, tuple(c for c in children if v in children[c]), read)
        ]
        # By Carathéodory's theorem, more states than this could give no other value with the same data.
        free = len(cells) - sum(len(rows) for _, rows, _ in component.observations)
        self._enough = enough = free + len(component.assumptions) + 2
        self._scopes = [*((cause,) for cause in children), *(layer.causes for layer in self._layers)]
        self._causes = list(children)
        if states is None:
            states = 2
            while states < enough and self._numbers(states + 1) <= (
                _COMFORTABLE if states > 3 else _BEARABLE
            ):
                states += 1
        what = f"the size of one EMCC run on {component}"
        require_at_most(self._numbers(states), MAX_TABLE_CELLS // 4, what, "merge states or variables")
        self.width, self._states = self._numbers(states) // len(read), states
        self._sum = SumProduct(self._scopes, dict.fromkeys(children, states))
        draws = [states ** len(layer.causes) for layer in self._layers]
        tables = [
            (n * len(each.groups), len(each.mechanisms)) for n, each in zip(draws, self._layers, strict=True)
        ]
        super().__init__([*[(1, states)] * len(children), *tables])
        self.complete = states >= enough
        self.description = f"learned equations, and {states} states for each hidden cause" + (
            "" if self.complete else f", where {enough:,} would be sure to lose nothing"
        )

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_arguments": None}  # only the process that searches makes it larger

    def _numbers(self, states: int) -> int:
        work = SumProduct(self._scopes, dict.fromkeys(self._causes, states)).work
        return len(self._read) * max(
            work, sum(states ** len(each.causes) * each.width for each in self._layers)
        )

    def larger(self) -> Family | None:
        for states in range(min(self._states * 3 // 2, self._enough), self._states, -1):
            if self._numbers(states) <= _BEARABLE:
                return Learned(*self._arguments, states)
        return None

    def taken_over(self, smaller: Family, point: Floats) -> Floats:
        """The likeliest states are split."""
        parts, start, copied, states = [], 0, {}, int(smaller.lengths[0])
        for cause in self._causes:
            weights, start = point[start : start + states], start + states
            copies = np.ones(states, np.intp)
            for _ in range(self._states - states):
                copies[(weights / copies).argmax()] += 1
            copied[cause] = np.repeat(np.arange(states), copies)
            parts.append((weights / copies)[copied[cause]])
        for layer in self._layers:
            shape = [*[states] * len(layer.causes), layer.width]
            table, start = point[start : start + math.prod(shape)].reshape(shape), start + math.prod(shape)
            parts.append(table[np.ix_(*(copied[cause] for cause in layer.causes))].ravel())
        return np.concatenate(parts)

    def masses(self, point: Floats) -> Floats:
        weights = {cause: point[block] for cause, block in zip(self._causes, self.blocks, strict=False)}
        parts = [np.ones(self.blocks[len(weights)].start)]
        for layer in self._layers:
            joint = np.ones(1)
            for cause in layer.causes:
                joint = np.multiply.outer(joint, weights[cause])
            parts.append(np.repeat(joint, layer.width))
        return np.concatenate(parts)

    def rows(self, sums: Sequence[Linear]) -> SimplexRows:
        events = list(dict.fromkeys(event for terms in sums for event in terms)) or [frozenset()]
        numbers = {event: number for number, event in enumerate(events)}
        entries = [(row, numbers[e], weight) for row, terms in enumerate(sums) for e, weight in terms.items()]
        rows, columns, weights = np.reshape(entries, (-1, 3)).T
        weighting = None
        one_each = len(events) == len(sums) == len(entries)
        if not (one_each and (rows == columns).all() and (weights == 1).all()):
            weighting = np.zeros((len(sums), len(events)))
            weighting[rows.astype(np.intp), columns.astype(np.intp)] = weights
        shapes = [(self._states,) * len(layer.causes) for layer in self._layers]
        masks = [_masks(layer, events) for layer in self._layers]
        return FactoredRows(self._sum, self.blocks, shapes, masks, weighting)

    def piece(self, point: Floats) -> Piece:
        weights = {cause: point[block] for cause, block in zip(self._causes, self.blocks, strict=False)}
        tables = [
            point[block].reshape(*[self._states] * len(layer.causes), -1, len(layer.mechanisms))
            for layer, block in zip(self._layers, self.blocks[len(weights) :], strict=True)
        ]
        masks = [(layer.causes, _masks(layer, self._read)) for layer in self._layers]
        weights, draws = deterministic(self._sum, weights, masks, tables)
        piece = Piece(weights, {})
        for layer, drawn in zip(self._layers, draws, strict=True):
            blank = np.zeros((*drawn.shape[:-1], self._contexts[layer.variable]), dtype=np.intp)
            _, equation = piece.equations.setdefault(layer.variable, (layer.causes, blank))
            equation[..., layer.groups] = layer.mechanisms[drawn]
        return piece


def _layers(
    component: Component, variable: str, causes: tuple[str, ...], events: Iterable[Event]
) -> list[_Layer]:
    responses, size = component.responses, component.sizes[variable]
    filtered = any(response[0] == variable for event in ruled_out(component) for response in event)
    if variable in responses.listed or (
        filtered and log_mechanisms(component, variable) <= _LOG_MOST_FILTERED
    ):
        mechanisms = mechanisms_of(component, variable)
        if variable in responses.listed or len(mechanisms) <= _MOST_KEPT:
            return [_Layer(variable, causes, np.arange(mechanisms.shape[1])[None], mechanisms)]
    together: dict[int, set[int]] = {}
    for event in events:
        contexts = {context for name, context, _ in event if name == variable}
        for context in contexts:
            together.setdefault(context, set()).update(contexts)
    most = _MOST_KEPT if len(causes) == 1 else _MOST_WITH_MANY_CAUSES
    longest = max(1, int(math.log(most + 0.5, max(size, 2))))
    layers: list[list[list[int]]] = []
    for whole in sorted({tuple(sorted(reachable([context], together))) for context in together}) or [(0,)]:
        for start in range(0, len(whole), longest):
            group = list(whole[start : start + longest])
            near = set().union(*(together.get(context, ()) for context in group))
            fitting = (
                groups
                for groups in layers
                if len(groups[0]) == len(group) and all(map(near.isdisjoint, groups))
            )
            if (home := next(fitting, None)) is None:
                layers.append(home := [])
            home.append(group)
    return [
        _Layer(
            variable,
            causes,
            np.array(groups),
            np.indices([size] * len(groups[0])).reshape(len(groups[0]), -1).T,
        )
        for groups in layers
    ]


def _masks(layer: _Layer, events: Sequence[Event]) -> Floats:
    """For each event, the layer's draws that it allows, and last a one if it does not read the layer."""
    places: dict[int, Any] = {int(context): place for place, context in np.ndenumerate(layer.groups)}
    masks, length = np.zeros((len(events), layer.width + 1)), len(layer.mechanisms)
    first: dict[Event, int] = {}
    for number, event in enumerate(events):
        responses = frozenset(r for r in event if r[0] == layer.variable and r[1] in places)
        if first.setdefault(responses, number) < number:
            masks[number] = masks[first[responses]]
        elif not responses:
            masks[number, -1] = 1
        else:
            start = length * places[next(iter(responses))[1]][0]
            holds = [layer.mechanisms[:, places[context][1]] == state for _, context, state in responses]
            masks[number, start : start + length] = np.all(holds, axis=0)
    return masks
