"""What a curve over `confounding(X, Y) <= t` comes to: E-values, and one sentence for a paper."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from causal_frontend.reports.sensitivity.points import Bracket, Pair, Probe, Swept
from credalnet.backend import figure

_NAMED = 3  # covariates, beyond which they are counted


@dataclass(frozen=True, kw_only=True)
class Subject:
    """What more is known of a curve whose `t` is the Γ in `confounding(cause, effect) <= t`."""

    cause: str
    words: str  # of the query
    covariates: tuple[str, ...]
    assumes_more: bool
    is_risk_ratio: bool
    probe: Callable[[int], Probe]  # which also serves outside the curve's range
    strengths: Callable[[], tuple[tuple[str, float], ...]]


class EValue(NamedTuple):
    """VanderWeele and Ding (2017). `interval` is None without a confidence level."""

    estimate: float | None
    interval: float | None

    def __str__(self) -> str:
        names = "the estimate", "its interval"
        given = [f"{factor(e)} for {name}" for name, e in zip(names, self, strict=True) if e is not None]
        return (
            f"The E-value is {' and '.join(given)}. Its scale is not that of Γ: it is the risk ratio that a "
            "hidden cause would need with both the treatment and the outcome."
        )


def e_value_of(ratios: Pair | None) -> float | None:
    """Of the risk ratio between these ends that is nearest to 1."""
    if ratios is None:
        return None
    ratio = max(ratios[0], 1 / ratios[1] if ratios[1] > 0 else math.inf, 1.0)
    return ratio + math.sqrt(ratio * (ratio - 1))


def factor(value: float) -> str:
    """Three digits, or as many as tell it from 1."""
    if value >= 100:
        return f"{value:,.0f}"
    return f"{value:.3g}" if abs(value - 1) >= 0.005 or value == 1 else f"{value:.5g}"


def sentence(sweep: Swept, subject: Subject, value: float) -> str:
    """The curve rises from Γ = 1."""
    if not any(point.outer for point in sweep.curve):
        return (
            f"Nothing follows for the {subject.words}: no limit on confounding up to "
            f"{factor(sweep.curve[-1].t)} gave bounds."
        )
    return f"{_estimate(sweep, subject)}; {_overturning(sweep, subject, value)}."


def _estimate(sweep: Swept, subject: Subject) -> str:
    point, names = sweep.curve[0], subject.covariates
    listing = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    adjusted = f"Adjusted for {listing if len(names) <= _NAMED else f'{len(names):,} covariates'}"
    opening = adjusted if names else "Without hidden confounding"
    opening += ", and under the study's other assumptions" * subject.assumes_more
    if point.outer is None:
        why = "the data refute the model" if point.status == "refuted" else "there is no answer"
        return f"{opening}, {why}, so the {subject.words} has no estimate"
    loose = "is proved to lie" if point.quality in ("approximate", "outer only") else "lies"

    def stated(ends: Pair) -> str:
        low, high = map(sweep.value_text, ends)
        return f"is {low}" if low == high else f"{loose} between {low} and {high}"

    if sweep.confidence is None:
        return f"{opening}, the {subject.words} {stated(point.outer)} (sampling error aside)"
    level = f"{100 * sweep.confidence:g}% confidence"
    if point.plain is None:
        return f"{opening}, the {subject.words} {stated(point.outer)} with {level}"
    ends = " to ".join(map(sweep.value_text, point.outer))
    return f"{opening}, the {subject.words} {stated(point.plain)} ({level} interval {ends})"


def _overturning(sweep: Swept, subject: Subject, value: float) -> str:
    target, odds, last = figure(value), f"the odds of {subject.cause}", factor(sweep.curve[-1].t)
    both = sweep.confidence is not None and any(point.plain for point in sweep.curve)
    bounds = sweep.bracket(value, plain=both)
    interval = sweep.bracket(value) if both else None
    if bounds[1] == 1:
        return f"that already allows {target}, so hidden confounding has nothing to overturn"
    what = "the interval" if sweep.confidence is not None and not both else "it"
    if bounds[0] is None:
        main = f"hidden confounding that changes {odds} by a factor of up to {last}"
        main += f" does not bring {what} to {target}"
    else:
        main = f"to bring {what} to {target}, hidden confounding would have to change {odds} by a factor"
        main += f" {_size(bounds)}"
    compared = "".join(_comparison(sweep, bounds))
    if interval is None:
        return main + compared
    if interval[1] == 1:
        return (
            f"the interval holds {target} without any hidden confounding, so no effect is established, and "
            f"{main.replace('bring it to', 'bring the estimate to')}{compared}"
        )
    if interval[0] is None:
        return f"{main}, nor its interval{compared}"
    return f"{main}{compared}; the interval reaches {target} at a factor {_size(interval)}"


def _size(bracket: Bracket) -> str:
    earliest, latest = (None if end is None else factor(end) for end in bracket)
    if earliest == latest:
        return f"of {earliest}"
    return f"known only to be {f'between {earliest} and {latest}' if latest else f'{earliest} or more'}"


def _comparison(sweep: Swept, bracket: Bracket) -> Iterator[str]:
    """A covariate counts as weaker or stronger only if it is so for the whole bracket."""
    if not (every := sweep.calibration):
        return
    earliest, latest = bracket[0] or sweep.curve[-1].t, bracket[1] or math.inf
    weaker = [(name, size) for name, size in every if size < earliest and factor(size) != factor(earliest)]
    others = every[: len(every) - len(weaker)]
    stronger = [(name, size) for name, size in others if size > latest and factor(size) != factor(latest)]
    strongest = f"{every[0][0]}, at {factor(every[0][1])}"
    if not others:
        yield f", which is more than any measured covariate does (the strongest is {strongest})"
        return
    if not stronger:
        yield f", while the strongest measured covariate is {strongest}"
        return
    yardstick = weaker and weaker[0][1] > math.sqrt(earliest)  # a far weaker one would be none
    yield (
        f", which is more than {weaker[0][0]} does ({factor(weaker[0][1])}), though "
        if yardstick
        else ", while "
    )
    if len(stronger) == 1:
        yield f"{every[0][0]} does more ({factor(every[0][1])})"
    else:
        some = "all" if len(stronger) == len(every) else f"{len(stronger):,} of the"
        yield f"{some} {len(every):,} covariates do more (the strongest is {strongest})"
