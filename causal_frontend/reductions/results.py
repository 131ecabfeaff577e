"""Taking answers back: one from a problem with more models, and several about the same problem."""

from collections.abc import Iterable
from dataclasses import replace

from credalnet import Bounds
from credalnet.backend import Interval, no_witnesses, witnesses_of


def outer_only(found: Bounds, reason: str, outer: Interval | None = None) -> Bounds:
    """As a plain `Bounds`, since what a route records of its search is about the other problem."""
    low, high = outer or found.outer
    kept = {
        name: getattr(found, name)
        for name in ("method", "notes", "plan", "interrupted", "refitted", "resolution")
    }
    return Bounds(
        lower=low, upper=high, outer=(low, high), attained=False, _witnesses=no_witnesses(reason), **kept
    )


def as_estimate(found: Bounds) -> Bounds:
    """For what was proved about a table that may not be the right one."""
    whole = found if found.exact else outer_only(found, "the search did not close")
    return replace(whole, estimated=True)


def without_models(found: Bounds, reason: str) -> Bounds:
    """`outer_only`, with a note of the reason."""
    weaker = outer_only(found, reason)
    return (
        weaker
        if weaker.identified
        else replace(weaker, notes=(*weaker.notes, f"No model is given, as {reason}."))
    )


def intersected(first: Bounds, second: Bounds) -> Bounds:
    """What either attains, within what both prove."""
    results = first, second
    interrupted = first.interrupted or second.interrupted
    if second.exact or second.refitted:  # a refit is of another table than what came before
        return replace(min(second, first, key=_gap), interrupted=interrupted)
    models = [each for each in results if each.attained]
    low, high = sorted((max(each.outer[0] for each in results), min(each.outer[1] for each in results)))
    both = replace(
        (models or results)[0],
        plan=_distinct(each.plan for each in results),
        notes=_distinct(each.notes for each in models or results),
        method="+".join(_distinct(each.method.split("+") for each in results)),
        interrupted=interrupted,
    )
    if not models:
        return replace(both, lower=low, upper=high, outer=(low, high))
    reached = around(replace(both, outer=(low, high)), models[-1])
    near = reached.resolution.near
    if not (near(reached.lower, low) and near(high, reached.upper)):  # a model outweighs a proof against it
        return replace(models[0], interrupted=interrupted)
    return reached


def around(wide: Bounds, inner: Bounds) -> Bounds:
    """`wide`, stretched to hold the ends of `inner`, which are ends of some of its models too."""
    least, most = min(wide, inner, key=lambda each: each.lower), max(wide, inner, key=lambda each: each.upper)
    outer = min(wide.outer[0], least.lower), max(wide.outer[1], most.upper)
    if not wide.attained:
        return replace(wide, lower=outer[0], upper=outer[1], outer=outer)
    return replace(
        wide, lower=least.lower, upper=most.upper, outer=outer, _witnesses=witnesses_of(least, most)
    )


def _gap(found: Bounds) -> float:
    if found.exact:
        return 0.0
    return found.outer[1] - found.outer[0] - (found.upper - found.lower if found.attained else 0)


def _distinct(groups: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for group in groups for text in group))
