"""The M-compatibility test, and the likeliest distribution that a component allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from causal_frontend.data.constant_columns import constant_notes
from causal_frontend.errors import ContradictionError, IncompatibleDataError
from causal_frontend.knowledge.component import Component, Constraint, Space
from causal_frontend.knowledge.frequencies import Level
from causal_frontend.models.equations import States
from causal_frontend.polytopes.responses import Linear
from credalnet import NumericalError, TimeLimitError
from credalnet.backend import Deadline, Floats, Matrix, Polytope, covering_vertices, likeliest

_ROUNDING = 1e-7  # weights typed to seven digits can miss an equality by this much
_RARE = 1e-4
_PROVED = 1e-11  # a distance from the data that the duals prove, beyond their own rounding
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
    hint: str = ""  # a likely cause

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
        first, *others = self.worst
        rest = "; ".join([*others, self.judgement(), self.hint + _WAY_ON])
        cause = f"{_refuted(self.component)}: {first}"
        return IncompatibleDataError(cause, self.component, self.statistic, self.p_value, remedy=rest)

    def note(self) -> str:
        return (
            f"Refitted: the model cannot produce the frequencies of {', '.join(self.component)}, which were "
            f"moved by up to {self.largest:.2g} to the likeliest that it allows; {self.judgement()}. The "
            "bounds are those of the refitted frequencies, so they need not lie inside the bounds without "
            "the assumption or arrow that forced the refit, and can be wider."
        )


def settle(
    component: Component, space: Space, states: States, deadline: Deadline, *, refit: bool
) -> tuple[Component, Misfit | None]:
    """The component itself if `space` has a point; else an error or, with `refit`, its best fit."""
    if space.polytope.has_point(deadline):
        return component, None
    cells = [cell for _, rows, _ in component.observations for row in rows for cell in row]
    tree, allowed = component.space([event for cell in cells for event in cell], deadline, with_data=False)
    if allowed.is_empty(deadline):
        raise ContradictionError(
            f"the assumptions on {component} contradict each other or the equations; drop one"
        )
    levels = [observation.level for observation in component.observations]
    matrix = tree.matrix(cells)
    wanted = np.concatenate([(level.masses[:, None] * level.frequencies).ravel() for level in levels])
    if (point := _within_rounding(allowed, matrix, wanted, levels, deadline)) is not None:
        return pinned(component, cells, matrix @ point), None
    point, distance = allowed.nearest(matrix, wanted, wanted, deadline)
    misses = np.abs(matrix @ point - wanted)
    # Among rare cells a real misfit can be as small, and the likelihood shows it.
    if distance <= _PROVED and wanted[wanted > 0].min() > _RARE:
        raise NumericalError(
            f"the test of {component} was inconclusive: its linear program found no model, but could not "
            "prove that there is none",
            "this is no refutation. Round the tiniest weights to zero",
        )

    counts = np.concatenate([level.counts.ravel() * level.last for level in levels])
    observed = counts.nonzero()[0]
    start, never = covering_vertices(allowed, matrix[observed], deadline)
    if len(never):
        cell = _cell_words(component, observed[never[0]], states)
        message = (
            f"{_refuted(component.members)}: it rules out {cell}, which occurs, "
            "so neither noise nor a refit can explain it (G² is infinite)"
        )
        remedy = f"{_hint(component)}revise the model"
        raise IncompatibleDataError(message, component.members, math.inf, 0.0, remedy=remedy)
    try:
        fitted = matrix @ likeliest(allowed, matrix[observed], counts[observed], start, deadline)
    except (NumericalError, TimeLimitError) as failure:
        if refit or distance <= _PROVED:
            raise
        message = (
            f"{_refuted(component.members)}, such as {_cell_words(component, int(misses.argmax()), states)} "
            f"(there is no likelihood ratio, as {failure.cause})"
        )
        raise IncompatibleDataError(message, component.members, remedy=_WAY_ON) from None
    misfit = misfit_of(component, fitted, states)
    if not refit:
        raise misfit.error()
    # The observed cells are the same in every best fit. The others stay free.
    return pinned(component, [cells[cell] for cell in observed], fitted[observed]), misfit


def _within_rounding(
    allowed: Polytope, matrix: Matrix, wanted: Floats, levels: list[Level], deadline: Deadline
) -> Floats | None:
    """A point that misses no cell by more than rounding explains, which in a rare cell is very little."""
    margins = []
    for level in levels:
        share = 1e-6 if level.sample.counts.whole_counts else 1e-3
        margins.append((level.masses[:, None] * np.minimum(_ROUNDING, share * level.frequencies)).ravel())
    margin = np.concatenate(margins)
    near = allowed.restricted(matrix, wanted - margin, wanted + margin)
    if not near.has_point(deadline):
        return None
    point = near.nearest(matrix, wanted, wanted, deadline)[0]
    return point if (np.abs(matrix @ point - wanted) <= margin + 1e-10).all() else None


def pinned(component: Component, cells: list[Linear], values: Floats) -> Component:
    pairs = zip(cells, values.tolist(), strict=True)
    return replace(component, replaced=[Constraint(cell, value, value) for cell, value in pairs])


def misfit_of(component: Component, fitted: Floats, states: States) -> Misfit:
    """`fitted` has the probability of every cell of every observation, in order."""
    statistic, freedom, largest, worst, start = 0.0, 0, 0.0, [], 0
    for level, _, _ in component.observations:
        best_fit = fitted[start : start + level.counts.size].reshape(level.counts.shape)
        best_fit = best_fit / best_fit.sum(axis=1, keepdims=True)
        seen = level.counts > 0
        statistic += 2 * level.counts[seen] @ np.log(level.frequencies[seen] / best_fit[seen])
        freedom += level.counts.size - len(level.counts)
        change = np.abs(best_fit - level.frequencies)
        largest = max(largest, change.max())
        for row, state in enumerate(change.shape[1] - 1 - change[:, ::-1].round(12).argmax(axis=1)):
            cell = start + row * best_fit.shape[1] + state
            weight = change[row, state] ** 2 * level.counts[row].sum()
            worst.append((weight, cell, level.frequencies[row, state], best_fit[row, state]))
        start += level.counts.size
    worst.sort(reverse=True)
    words = [
        f"{_cell_words(component, cell, states)} is {seen:.4g} where the best fit has {best:.4g}"
        for weight, cell, seen, best in worst[:3]
        if weight >= 0.01 * worst[0][0]
    ]
    counted = all(level.sample.counts.whole_counts for level, _, _ in component.observations)
    return Misfit(
        component.members,
        max(float(statistic), 0.0),
        freedom,
        counted,
        float(largest),
        tuple(words),
        _hint(component),
    )


def _hint(component: Component) -> str:
    """A trial at one site differs from a survey of all sites, whatever the model."""
    levels = (observation.level for observation in component.observations)
    trials = dict.fromkeys(
        level.sample for level in levels if level.sample.do and level.counts.any(axis=0).sum() == 1
    )
    return "".join(f"{note}; or " for trial in trials for note in constant_notes(trial))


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
