"""Turns learned equations, which draw their mechanisms at random, into deterministic ones.

A variable's noise becomes part of one of its hidden causes. That multiplies the cause's states, but the
events' probabilities are linear in its distribution, so at most one state for each event needs to stay.
"""

from collections.abc import Sequence

import numpy as np

from credalnet import NumericalError
from credalnet.backend import MAX_TABLE_CELLS, Floats, Ints, SumProduct, nnls, require_at_most


def deterministic(
    total: SumProduct,
    weights: dict[str, Floats],
    layers: Sequence[tuple[tuple[str, ...], Floats]],
    tables: Sequence[Floats],
) -> tuple[dict[str, Floats], list[Ints]]:
    """New distributions of the causes, and each layer's draws by (*causes, node), to the same effect.

    A layer is its causes and its mask by (event, draw). Its table has distributions by (*causes, node, draw).
    """
    weights, tables = dict(weights), list(tables)

    def keep(cause: str, states: Ints, shares: Floats) -> None:
        weights[cause] = shares / shares.sum()
        for number, (causes, _) in enumerate(layers):
            if cause in causes:
                tables[number] = tables[number].take(states, axis=causes.index(cause))

    for cause, shares in list(weights.items()):
        keep(cause, shares.nonzero()[0], shares[shares > 0])
    # The widest tables go first, while their causes still have few states.
    for number in sorted(range(len(layers)), key=lambda each: -len(layers[each][0])):
        chances = [
            table.reshape(*table.shape[:-2], -1) @ mask[:, :-1].T + mask[:, -1]
            for table, (_, mask) in zip(tables, layers, strict=True)
        ]
        sums = total.partial_sums([*(shares[:, None] for shares in weights.values()), *chances])
        slopes = total.derivatives(sums)[len(weights) + number]
        (cause, *_), mask = layers[number]
        table = tables[number]
        splits = list(map(_split, table))
        columns = [
            _columns(draws, slope / weight, mask, table.shape[-1])
            for draws, slope, weight in zip(splits, slopes, weights[cause], strict=True)
        ]
        shares = _sparse(np.vstack(columns), sums[-1])
        states = np.repeat(np.arange(len(table)), [len(draws) for draws in splits])
        keep(cause, states[shares > 0], shares[shares > 0])
        tables[number] = np.eye(table.shape[-1])[np.concatenate(splits)[shares > 0]]
    return weights, [table.argmax(axis=-1) for table in tables]


def _split(table: Floats) -> Ints:
    """The draws by (noise, ...) in the comonotone coupling, where one uniform noise serves all."""
    steps = np.cumsum(table, axis=-1)[..., :-1]
    cuts = np.unique(np.append(np.minimum(steps, 1).round(14), [0, 1]))
    what = "the size of an equation in this model"
    require_at_most(len(cuts) * table.size, 4 * MAX_TABLE_CELLS, what, "use the bounds alone")
    middles = (cuts[:-1] + cuts[1:]) / 2
    return (steps < middles.reshape(-1, *[1] * steps.ndim)).sum(axis=-1, dtype=np.int32)


def _columns(draws: Ints, slopes: Floats, mask: Floats, length: int) -> Floats:
    """The events' probabilities for each state of the noise. `slopes` is by (*other causes, event)."""
    slopes = slopes.reshape(-1, len(mask))
    effects = (slopes[:, None, :] * mask[:, :-1].T).reshape(-1, len(mask))
    drawn = draws[..., None] == np.arange(length)
    return drawn.reshape(len(draws), -1) @ effects + slopes.sum(axis=0) * mask[:, -1]


def _sparse(columns: Floats, wanted: Floats) -> Floats:
    """Carathéodory's reduction: a distribution on few of the states that has the wanted mean."""
    system, target = np.vstack([columns.T, np.ones(len(columns))]), np.append(wanted, 1)
    shares = nnls(system, target, maxiter=50 * len(columns) + 1_000)[0]
    if np.abs(system @ shares - target).max() > 1e-9:
        raise NumericalError("the equations of this model could not be written accurately; try another seed")
    return np.where(shares > 1e-15, shares, 0)
