"""A component's rows as matrices, where the weights and the targets of the rows are products of cells.

Such a matrix moves with the covariates, which is dear. It often stands still once each column is divided by
the frequency of a cause's state, so that the point is a distribution given that cause.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from causal_frontend.compile.cells import BeyondOnePolytopeError, Cell, Chain
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.knowledge.component import Component
from causal_frontend.polytopes.junction import JunctionTree
from causal_frontend.polytopes.responses import Event, Linear, Response
from credalnet.backend import Deadline, Floats, dense, living_columns

_MOST_ROWS, _MOST_ENTRIES = 1200, 10**7

Terms = dict[Chain, Linear]  # each product of cells, with the sum of events that it multiplies


class Row(NamedTuple):
    """The terms lie within the limits, to which the product of `target` is added if there is one."""

    terms: Terms
    lower: float
    upper: float
    target: Chain = ()


class Block(NamedTuple):
    """`(matrix + sum of each moving matrix times its product) @ x = scales * products of targets`.

    Each of the `sums` is a form's number and a product, which multiplies its row of `costs @ x`.
    """

    matrix: Floats
    moving: dict[Chain, Floats]
    targets: list[Chain]
    scales: Floats
    sums: list[tuple[int, Chain]]
    costs: Floats


Sums = dict[int, Terms]  # by form
Arms = Mapping[Response, Cell | None]  # a cause's states, and their frequencies unless those are zero


def product(*chains: Chain) -> Chain:
    """In one order, so that equal products are equal."""
    cells = (cell for chain in chains for cell in chain)
    return tuple(
        sorted(cells, key=lambda cell: (cell[0].table is None, cell[0].table or 0, cell[0].variable, cell[1]))
    )


def add(terms: Terms, chain: Chain, event: Event, weight: float) -> None:
    linear = terms.setdefault(chain, {})
    linear[event] = linear.get(event, 0.0) + weight


def blocks_of(
    component: Component,
    sums: Sums,
    rows: Sequence[Row],
    causes: Iterable[Arms],
    deadline: Deadline,
    *,
    apart: bool,
) -> list[Block]:
    """`causes` are members without parents. With `apart`, parts that share nothing get a block each."""
    if None not in (still := [_divided(row) for row in rows]):
        return [_block(component, sums, list(filter(None, still)), 1, deadline)]
    for arms in causes:
        if None not in (still := [_given(row, arms) for row in rows]):
            scaled = {form: _scaled(terms, arms) for form, terms in sums.items()}
            parts = _parts(component, scaled, list(filter(None, still)), arms, apart=apart)
            return [_block(component, *part, len(arms), deadline) for part in parts]
    return [_block(component, sums, [_divided(row) or row for row in rows], 1, deadline)]


def _divided(row: Row) -> Row | None:
    """By the product that all its terms share. None if there is no such one."""
    if len(row.terms) > 1:
        return None
    chain, linear = next(iter(row.terms.items()), ((), {}))
    left = Counter(row.target)
    left.subtract(chain if row.target else ())
    limits = (limit for limit in (row.lower, row.upper) if math.isfinite(limit))
    if min(left.values(), default=0) < 0 or (chain and any(limits)):
        return None
    whole = bool(row.target and not +left)  # the target has become 1
    return Row({(): linear}, row.lower + whole, row.upper + whole, tuple(left.elements()))


def _scaled(terms: Terms, arms: Arms) -> Terms:
    """The same sum, of probabilities given the cause."""
    scaled: Terms = {}
    for chain, linear in terms.items():
        for event, weight in linear.items():
            if not event:
                add(scaled, chain, frozenset([next(iter(arms))]), weight)
                continue
            for response in event.intersection(arms) or arms:
                if cell := arms[response]:
                    add(scaled, product(chain, (cell,)), event | {response}, weight)
    return scaled


def _given(row: Row, arms: Arms) -> Row | None:
    scaled = _scaled(row.terms, arms)
    weights = [weight for linear in scaled.values() for weight in linear.values()]
    never = row.upper == 0 and min(weights, default=0) >= 0
    if not row.target and (never or (row.lower == 0 and max(weights, default=0) <= 0)):
        # What holds of nobody holds in no arm.
        scaled = {
            (): {event: 1.0 for linear in scaled.values() for event, weight in linear.items() if weight}
        }
        return Row(scaled, 0.0, 0.0)
    return _divided(row._replace(terms=scaled))


def _parts(
    component: Component, sums: Sums, rows: list[Row], arms: Arms, *, apart: bool
) -> Iterator[tuple[Sums, list[Row]]]:
    """Responses that no row joins are independent given the cause. Each arm has a total of 1 in each part."""
    totals = [Row({(): {frozenset([response]): 1.0}}, 1.0, 1.0) for response in arms]
    rows = [row for row in rows if row not in totals]
    if not apart or component.responses.listed:
        yield sums, totals + rows
        return
    events = [event for terms in sums.values() for linear in terms.values() for event in linear]
    joined = [list(row.terms[()]) for row in rows] + [[event] for event in events]
    homes = connected([{r[:2] for event in each for r in event.difference(arms)} for each in joined])

    def home(events: Iterable[Event]) -> Hashable:
        keys = (r[:2] for event in events for r in event.difference(arms))
        return homes.get(next(keys, None), next(iter(homes.values()), None))

    parts: dict[Hashable, Sums] = {}
    for form, terms in sums.items():
        for chain, linear in terms.items():
            for event, weight in linear.items():
                add(parts.setdefault(home([event]), {}).setdefault(form, {}), chain, event, weight)
    for key, part in parts.items():
        yield part, totals + [row for row in rows if home(row.terms[()]) == key]


def connected(groups: Iterable[Iterable[Hashable]]) -> dict[Hashable, frozenset]:
    """For each key, all that some chain of these groups joins it to."""
    homes: dict[Hashable, frozenset] = {}
    for group in groups:
        keys = sorted(group, key=repr)
        if len(joined := {homes.get(key, frozenset([key])) for key in keys}) > 1 or not homes.keys() >= set(
            keys
        ):
            whole = frozenset().union(*joined)
            homes |= dict.fromkeys(sorted(whole, key=repr), whole)
    return homes


def _block(component: Component, sums: Sums, rows: list[Row], total: float, deadline: Deadline) -> Block:
    """`total` is that of each clique's columns."""
    keys = [(form, chain) for form, terms in sums.items() for chain in terms]
    linears = [sums[form][chain] for form, chain in keys]
    events = [
        event for linear in (*linears, *(v for row in rows for v in row.terms.values())) for event in linear
    ]
    tree = JunctionTree(component.responses, events, deadline)
    lower, upper = [row.lower for row in rows], [row.upper for row in rows]
    polytope = tree.polytope([row.terms.get((), {}) for row in rows], lower, upper)
    height = len(polytope.lower)
    if height > _MOST_ROWS or height * polytope.size > _MOST_ENTRIES:
        raise BeyondOnePolytopeError(f"the polytope of {component} is too large")
    targets = [row.target for row in rows] + [()] * (height - len(rows))
    limits = np.where(np.isfinite(polytope.lower), polytope.lower, polytope.upper)
    limits[len(rows) :] *= total
    scales = np.where([bool(chain) for chain in targets], 1.0, limits)
    slack = np.diag(np.where(np.isfinite(polytope.lower), -1.0, 1.0))[:, polytope.lower != polytope.upper]
    matrix = np.hstack([dense(polytope.matrix), slack])

    def padded(linears: Sequence[Linear], height: int) -> Floats:
        return np.pad(dense(tree.matrix(linears)), ((0, height - len(linears)), (0, slack.shape[1])))

    chains = dict.fromkeys(chain for row in rows for chain in row.terms if chain)
    moving = {chain: padded([row.terms.get(chain, {}) for row in rows], height) for chain in chains}
    moves = np.any([each.any(axis=1) for each in moving.values()], axis=0)
    alive = living_columns(matrix, (scales == 0) & ~moves)
    if not alive.any():
        cause = f"the assumptions on {component} rule out all that its data show"
        raise IncompatibleDataError(cause, component.members, math.inf, 0.0, remedy="revise the model")
    kept = np.flatnonzero(matrix[:, alive].any(axis=1) | (scales != 0) | moves)
    return Block(
        matrix[kept][:, alive],
        {chain: each[kept][:, alive] for chain, each in moving.items()},
        [targets[row] for row in kept],
        scales[kept],
        keys,
        padded(linears, len(linears))[:, alive],
    )


def stacked(blocks: Sequence[Block]) -> Block:
    """One program for them all."""
    from scipy.linalg import block_diag

    chains = dict.fromkeys(chain for block in blocks for chain in block.moving)
    return Block(
        block_diag(*(block.matrix for block in blocks)),
        {
            chain: block_diag(*(block.moving.get(chain, 0 * block.matrix) for block in blocks))
            for chain in chains
        },
        [chain for block in blocks for chain in block.targets],
        np.concatenate([block.scales for block in blocks]),
        [key for block in blocks for key in block.sums],
        block_diag(*(block.costs for block in blocks)),
    )
