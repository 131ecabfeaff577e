"""Naive answers for credal networks, from full joint distributions. They share no code with the solvers."""

import itertools
import math

import numpy as np


def brute_force(network, gamble, given):
    """The least and greatest expectation of `gamble(world)`, or None if the evidence is never possible.

    Worlds and `given` map variables to the names of states; evidence may also be a list of them, or a
    likelihood. Every combination of vertices is tried.
    """
    values = _expectations(network, {v: vertex_tables(network, v) for v in network.variables}, gamble, given)
    return (float(values.min()), float(values.max())) if len(values) else None


def value_of(network, member, gamble, given):
    values = _expectations(network, {v: member.table(v)[None] for v in network.variables}, gamble, given)
    assert len(values), "the evidence is impossible in this member"
    return float(values[0])


def assert_member(network, member):
    for variable in network.variables:
        table = member.table(variable)
        assert table.shape == _shape(network, variable)
        if network.is_extensive(variable):
            _assert_mixture(network.tables(variable).reshape(-1, table.size), table.ravel(), variable)
        else:
            rows = table.reshape(-1, table.shape[-1])
            for row, options in zip(rows, network.sets(variable).values(), strict=True):
                _assert_mixture(options.vertices, row, variable)


def _assert_mixture(points, point, variable):
    if np.abs(points - point).max(axis=1).min() > 1e-12:
        from scipy.optimize import nnls

        # All have the same sum, so non-negative weights that fit also sum to one.
        miss = nnls(points.T, point, maxiter=100 * len(points))[1]
        assert miss < 1e-7, f"{point} is {miss:g} outside the set of {variable!r}"


def _shape(network, variable):
    return tuple(len(network.states(v)) for v in (*network.parents(variable), variable))


def vertex_tables(network, variable):
    if network.is_extensive(variable):
        return network.tables(variable)
    rows = [options.vertices for options in network.sets(variable).values()]
    picks = np.indices([len(row) for row in rows if len(row) > 1] or [1])
    varying = iter(picks.reshape(len(picks), -1))
    chosen = [row[next(varying) if len(row) > 1 else np.zeros(picks[0].size, int)] for row in rows]
    return np.stack(chosen, axis=1).reshape(-1, *_shape(network, variable))


def likelihood_of(finding, state):
    if isinstance(finding, dict):
        return finding[state]
    return state in finding if isinstance(finding, list) else state == finding


def joints(network, given, tables=None):
    """Each world that the evidence allows, and its weight under each combination of tables."""
    tables = tables or {v: vertex_tables(network, v) for v in network.variables}
    options = [
        [at for at, state in enumerate(network.states(v)) if v not in given or likelihood_of(given[v], state)]
        for v in tables
    ]
    for indices in itertools.product(*options):
        at = dict(zip(tables, indices, strict=True))
        world = {v: network.states(v)[index] for v, index in at.items()}
        joint = np.full(1, math.prod(float(likelihood_of(given[v], world[v])) for v in given))
        for variable, stack in tables.items():
            entries = stack[:, *(at[v] for v in network.parents(variable)), at[variable]]
            joint = np.outer(entries, joint).ravel()
        yield world, joint


def _expectations(network, tables, gamble, given):
    """The conditional expectation under each combination of tables in which the evidence is possible."""
    weighted = total = np.zeros(1)
    for world, joint in joints(network, given, tables):
        total, weighted = total + joint, weighted + joint * gamble(world)
    return weighted[total > 0] / total[total > 0]
