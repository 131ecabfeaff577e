"""The M-compatibility test, and the likeliest distribution that a component allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from causal_frontend.errors import ContradictionError, IncompatibleDataError
from causal_frontend.knowledge.component import Component, Constraint, Space
from causal_frontend.models.equations import States
from causal_frontend.polytopes.responses import Linear
from credalnet import NumericalError, TimeLimitError
from credalnet.arrays import Floats, Matrix
from credalnet.geometry.concave import maximise_concave
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

_ROUNDING = 1e-7  # weights typed to seven digits can miss an equality by this much
_WAY_ON = (
    "revise the model, or bound under the likeliest distribution that it allows with "
    "on_incompatible='nearest' (--on-incompatible nearest)"
)


@dataclass(frozen=True)
class Misfit:
    """How far a component's best fit is from its data."""

    component: tuple[str, ...]
    statistic: float  # the likelihood ratio, G²
    freedom: int
    counted: bool  # whether the weights are numbers of individuals
    largest: float  # change in a conditional frequency
    worst: tuple[str, ...]  # the frequencies that it misses most clearly, in words

    @property
    def p_value(self) -> float | None:
        """Conservative: no fit can be worse than one that has every free frequency dictated to it."""
        from scipy.special import chdtrc

        return float(chdtrc(max(self.freedom, 1), self.statistic)) if self.counted else None

    def judgement(self) -> str:
        text = f"likelihood-ratio statistic G² = {self.statistic:.3g}; "
        if (p_value := self.p_value) is None:
            return text + "the weights are not counts, so sampling noise cannot be judged"
        verdict = "could explain this" if p_value >= 0.05 else "is unlikely to explain this"
        return text + (
            f"sampling noise {verdict} (p = {p_value:.2g} by a conservative chi-square test on all "
            f"{self.freedom} free frequencies)"
        )

    def error(self) -> IncompatibleDataError:
        message = f"{_refuted(self.component)}: {'; '.join(self.worst)}; {self.judgement()}; {_WAY_ON}"
        return IncompatibleDataError(message, self.component, self.statistic, self.p_value)

    def note(self) -> str:
        return (
            f"Refitted: the model cannot produce the frequencies of {', '.join(self.component)}, which were "
            f"moved by up to {self.largest:.2g} to the likeliest that it allows; {self.judgement()}."
        )


def settle(
    component: Component, space: Space, states: States, deadline: Deadline, *, refit: bool
) -> tuple[Component, Misfit | None]:
    """The component itself if `space` has a point; else an error or, with `refit`, its best fit."""
    if space.polytope.has_point(deadline):
        return component, None
    cells = [cell for _, rows, _ in component.observations for row in rows for cell in row]
    tree, allowed = component.space([event for cell in cells for event in cell], deadline, with_data=False)
    if not allowed.has_point(deadline):
        raise ContradictionError(
            f"the assumptions on {component} contradict each other or the equations; drop one"
        )
    levels = [observation.level for observation in component.observations]
    matrix = tree.matrix(cells)
    wanted = np.concatenate([(level.masses[:, None] * level.frequencies).ravel() for level in levels])
    point, floor = allowed.nearest(matrix, wanted, wanted, deadline)
    misses = np.abs(matrix @ point - wanted)
    masses = np.concatenate([np.repeat(level.masses, level.counts.shape[1]) for level in levels])
    if (misses <= _ROUNDING * masses).all():
        return pinned(component, cells, matrix @ point), None
    if floor <= 1e-11:
        raise NumericalError(
            f"the test of {component} was inconclusive: its linear program found no model, but could not "
            "prove that there is none; this is no refutation. Round the tiniest weights to zero"
        )

    counts = np.concatenate([level.counts.ravel() * level.last for level in levels])
    observed = counts.nonzero()[0]
    never = _impossible(allowed, matrix[observed], deadline)
    if len(never):
        cell = _cell_words(component, observed[never[0]], states)
        message = (
            f"{_refuted(component.members)}: it rules out {cell}, which occurs, "
            "so neither noise nor a refit can explain it (G² is infinite); revise the model"
        )
        raise IncompatibleDataError(message, component.members, math.inf, 0.0)
    try:
        fitted = matrix @ likeliest(allowed, matrix[observed], counts[observed], deadline)
    except (NumericalError, TimeLimitError) as failure:
        if refit:
            raise
        message = (
            f"{_refuted(component.members)}, such as {_cell_words(component, int(misses.argmax()), states)} "
            f"(there is no likelihood ratio, as {failure}); {_WAY_ON}"
        )
        raise IncompatibleDataError(message, component.members) from None
    misfit = misfit_of(component, fitted, states)
    if not refit:
        raise misfit.error()
    # The observed cells are the same in every best fit. The others stay free.
    return pinned(component, [cells[cell] for cell in observed], fitted[observed]), misfit


def pinned(component: Component, cells: list[Linear], values: Floats) -> Component:
    pairs = zip(cells, values.tolist(), strict=True)
    return replace(component, replaced=[Constraint(cell, value, value) for cell, value in pairs])


def likeliest(allowed: Polytope, matrix: Matrix, counts: Floats, deadline: Deadline) -> Floats:
    """A point that maximises `counts @ log(matrix @ x)`."""
    import cvxpy

    shares, point = counts / counts.sum(), cvxpy.Variable(allowed.size)
    constraints = allowed.as_constraints(point)
    maximise_concave(shares @ cvxpy.log(matrix @ point), constraints, deadline)
    wanted = matrix @ point.value
    # An interior-point answer lies just off the polytope's face, and a condition would magnify what is left
    # there. Rare states can pass for such leftovers, so each guess of the face is checked.
    for caution in (1e-2, 1e2, 1e6):
        face = allowed.face(constraints, caution)
        if not face.has_point(deadline):
            continue
        best = face.nearest(matrix, wanted, wanted, deadline)[0]
        reached = matrix @ best
        # By concavity, the best step along the gradient bounds what any point could still gain.
        if reached.min() > 0 and allowed.maximise(matrix.T @ (shares / reached), deadline)[1] <= 1 + 1e-4:
            return best
    raise NumericalError("the likeliest distribution could not be found accurately; merge the rarest states")


def misfit_of(component: Component, fitted: Floats, states: States) -> Misfit:
    """`fitted` has the probability of every cell of every observation, in order."""
    statistic, freedom, largest, worst, start = 0.0, 0, 0.0, [], 0
    for level, _, _ in component.observations:
        own = fitted[start : start + level.counts.size].reshape(level.counts.shape)
        own = own / own.sum(axis=1, keepdims=True)
        seen = level.counts > 0
        statistic += 2 * level.counts[seen] @ np.log(level.frequencies[seen] / own[seen])
        freedom += level.counts.size - len(level.counts)
        change = np.abs(own - level.frequencies)
        largest = max(largest, change.max())
        for row, state in enumerate(change.shape[1] - 1 - change[:, ::-1].round(12).argmax(axis=1)):
            cell = start + row * own.shape[1] + state
            weight = change[row, state] ** 2 * level.counts[row].sum()
            worst.append((weight, cell, level.frequencies[row, state], own[row, state]))
        start += level.counts.size
    worst.sort(reverse=True)
    words = [
        f"{_cell_words(component, cell, states)} is {seen:.4g} where the best fit has {best:.4g}"
        for weight, cell, seen, best in worst[:3]
        if weight >= 0.01 * worst[0][0]
    ]
    counted = all(level.sample.counts.whole_counts for level, _, _ in component.observations)
    return Misfit(
        component.members, max(float(statistic), 0.0), freedom, counted, float(largest), tuple(words)
    )


def _impossible(allowed: Polytope, matrix: Matrix, deadline: Deadline) -> np.ndarray:
    """The rows that are zero at every point."""
    doubtful = np.ones(matrix.shape[0], dtype=bool)
    while doubtful.any():
        deadline.check("testing the data")
        positive = matrix @ allowed.maximise(matrix.T @ doubtful.astype(float), deadline)[0] > 1e-12
        if not (positive & doubtful).any():
            break
        doubtful &= ~positive
    return doubtful.nonzero()[0]


def _refuted(members: tuple[str, ...]) -> str:
    return f"the model cannot produce the data of component {{{', '.join(members)}}}"


def _cell_words(component: Component, cell: int, states: States) -> str:
    for level, _, _ in component.observations:
        if cell < level.counts.size:
            break
        cell -= level.counts.size
    row, state = divmod(cell, level.counts.shape[1])
    given = level.words(level.contexts[row], states)
    where = f" in {level.sample.label}" if level.sample.label else ""
    return f"P({level.variable}={states[level.variable][state]}{' | ' + given if given else ''}){where}"
