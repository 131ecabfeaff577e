"""Given equations as a polynomial programme, with one simplex for each hidden cause's distribution."""

from collections.abc import Mapping

import numpy as np

from causal_frontend.emcc.ends import Pusher, State
from causal_frontend.emcc.listed import Listed
from causal_frontend.emcc.merged import Merged
from causal_frontend.knowledge.links import Members
from causal_frontend.polytopes.responses import Linear
from causal_frontend.polytopes.worlds import Layout
from credalnet.backend import Deadline, Floats, Model, Polynomial, Polytope, Programme, places, summed, total


class Causes:
    def __init__(self, layout: Layout, merged: Merged, pusher: Pusher, deadline: Deadline) -> None:
        self.programme, self._pusher, self._readers = Programme(), pusher, merged.readers
        self._polytopes = {m: reader.space.polytope for m, reader in merged.readers.items() if reader.space}
        self._atoms: dict[tuple[Polytope, bytes], Polynomial] = {}
        self._simplices: dict[Members, list[Polytope]] = {}
        tables = []
        for members, reading in layout.readings.items():
            reader = merged.readers[members]
            values = [Polynomial.of(0 if np.isnan(known) else known) for known in reader.known.tolist()]
            free = reader.free.nonzero()[0].tolist()
            if members in pusher.movers:
                self._constrain(members, merged, deadline)
                found = [self._sum(members, {reading.events[number]: 1.0}) for number in free]
            else:
                found = self.programme.linear(reader.space.polytope, reader.image) if reader.space else []
            for number, value in zip(free, found, strict=True):
                values[number] = value
            cells = zip(places(reading.cells, reading.shape), reading.which.tolist(), strict=True)
            scope = (*reading.given, *reading.variables)
            tables.append((scope, {cell: values[number] for cell, number in cells if values[number].terms}))
        self.value = summed(layout.problem([]), tables, deadline)

    def point(self, state: State) -> Model:
        model = {polytope: state[members].point for members, polytope in self._polytopes.items()}
        for members, simplices in self._simplices.items():
            blocks = self._family(members).blocks
            model |= {
                simplex: state[members].point[block] for simplex, block in zip(simplices, blocks, strict=True)
            }
        return model

    def state(self, model: Mapping[Polytope, Floats], near: State, deadline: Deadline) -> State | None:
        """None if it does not pass the test that every run must."""
        state = near | {m: self._readers[m].at(model[polytope]) for m, polytope in self._polytopes.items()}
        for members, simplices in self._simplices.items():
            mover = self._pusher.movers[members]
            point = np.concatenate([model[simplex] for simplex in simplices])
            if (choice := mover.restored(mover.grown(near[members], 0)[0], point, deadline)) is None:
                return None
            state[members] = choice
        return state

    def _family(self, members: Members) -> Listed:
        family = self._pusher.movers[members].pool.family
        assert isinstance(family, Listed)
        return family

    def _constrain(self, members: Members, merged: Merged, deadline: Deadline) -> None:
        family, ends = self._family(members), np.array([1.0, 0.0])
        self._simplices[members] = simplices = [
            Polytope(np.array([family.allowed[block], 1 - family.allowed[block]]), ends, ends)
            for block in family.blocks
        ]
        self.programme.polytopes |= dict.fromkeys(simplices)
        for terms, lower, upper in merged.constraints(members):
            deadline.check("building the polynomial programme")
            self.programme.require(self._sum(members, terms), lower, upper)
        if family.excludes:
            self.programme.require(self._probability(family.broken, simplices))

    def _sum(self, members: Members, terms: Linear) -> Polynomial:
        family, simplices = self._family(members), self._simplices[members]
        return total([self._probability(family.holds(e), simplices) * weight for e, weight in terms.items()])

    def _probability(self, holds: np.ndarray, simplices: list[Polytope]) -> Polynomial:
        """Of a set of joint states. States of a cause that act alike share an atom, so products are few."""
        if holds.all() or not holds.any():
            return Polynomial.of(float(holds.all()))
        slices = [np.moveaxis(holds, axis, 0).reshape(length, -1) for axis, length in enumerate(holds.shape)]
        kinds = [np.unique(rows, axis=0, return_inverse=True)[1].ravel() for rows in slices]
        axis = min(range(holds.ndim), key=lambda each: kinds[each].max())
        others, parts = [*simplices[:axis], *simplices[axis + 1 :]], []
        for kind in range(kinds[axis].max() + 1):
            alike = kinds[axis] == kind
            if (rest := self._probability(holds.take(alike.argmax(), axis), others)).terms:
                parts.append(rest if alike.all() else rest * self._atom(simplices[axis], alike))
        return total(parts)

    def _atom(self, simplex: Polytope, states: np.ndarray) -> Polynomial:
        key = simplex, states.tobytes()
        if key not in self._atoms:
            (self._atoms[key],) = self.programme.linear(simplex, states[None].astype(float))
        return self._atoms[key]
