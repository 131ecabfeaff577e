"""The digits of an answer: those that its size calls for, as far as the solvers resolve them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from causal_frontend.language.query import Expression, Meaning, Outcome
from causal_frontend.models.equations import States
from credalnet import Bounds
from credalnet.backend import EXACT, Resolution, folded, leaves

CHANCE = Resolution(EXACT, 1e-12)  # linear programs tell no smaller differences apart
_ROUNDING = 1e-9  # that is left in a proof where terms cancel, or are divided by a condition's chance
_FEWEST_DIGITS = 4  # significant ones, that a search's result must have to be called exact to them


def resolution_of(expression: Expression, states: States) -> Resolution:
    """Six significant digits for probabilities and ratios, and six of the range of its values for a mean."""

    def unit_of(meaning: Meaning) -> float:
        weights: dict[Outcome, list[float]] = {}
        spans = []
        for weight, events, times in meaning.terms:
            if times is not None:
                spans.append(abs(weight) * np.ptp(np.array(states[times.variable], float)))
            elif events:
                weights.setdefault(events[0].outcome, []).append(weight)
        for outcome, values in weights.items():
            is_mean = len(set(values)) == len(states[outcome.variable])
            spans.append(np.ptp(values) if is_mean and len(values) > 1 else np.abs(values).max())
        return float(max(spans, default=0)) or 1.0

    def joined(operator: str, left: float, right: float) -> float:
        return max(left, right) if operator in "+-" else left * right if operator == "*" else left / right

    unit = folded(expression.tree, unit_of, lambda number: abs(number) or 1.0, joined)
    is_sum = isinstance(expression.tree, Meaning)
    is_numeric = is_sum and any(claim.times for claim in next(leaves(expression.tree)).terms)
    if unit == 1 and not is_numeric:
        return CHANCE
    return Resolution(1e-14 if is_sum else EXACT, EXACT * unit)


def searched(wanted: Resolution) -> Resolution:
    """What is left of it after local solves, whose models fit their data to about seven digits."""
    return Resolution(EXACT, EXACT) if wanted.absolute == CHANCE.absolute else wanted


def to_its_digits(found: Bounds) -> Bounds:
    """A search that stopped a little short of the last digit is exact to the digits before it."""
    if found.exact or found.resolution.relative != EXACT:
        return found
    (low, high), attained = found.outer, found.attained
    gap = 2 * max(found.lower - low, high - found.upper) if attained else high - low
    size = max(abs(end) for end in (found.lower, found.upper))
    if not 0 < gap <= np.clip(10.0**-_FEWEST_DIGITS * size, _ROUNDING, EXACT):
        return found
    return replace(found, resolution=Resolution(EXACT, 10.0 ** math.ceil(math.log10(gap))))


def digit_notes(found: Bounds) -> Iterator[str]:
    least, sizes = found.resolution.absolute, [abs(end) for end in (found.lower, found.upper, *found.outer)]
    if (
        found.resolution.relative == EXACT
        and not found.estimated
        and (any(least < size < 10**_FEWEST_DIGITS * least for size in sizes) or 1e-15 < max(sizes) <= least)
    ):
        yield (
            f"The solvers resolve this query only to {least:g}, so a value near that has few digits or none."
        )
