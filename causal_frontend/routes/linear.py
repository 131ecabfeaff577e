"""The routes for a weighted sum of probabilities, and the interval that is left if none gets to a model."""

from collections.abc import Callable
from dataclasses import replace

from causal_frontend.emcc.pool import NoModelError
from causal_frontend.mapping.floor import Floor
from causal_frontend.routes.by_emcc import by_emcc
from causal_frontend.routes.by_identification import by_identification, from_formula
from causal_frontend.routes.by_mapping import by_mapping
from causal_frontend.routes.fitted import require_counts
from causal_frontend.routes.run import Run, noted
from credalnet import Bounds, TimeLimitError, TooLargeError
from credalnet.limits import Deadline
from credalnet.result import no_witnesses

# In the order in which they are tried. A route that does not apply returns None.
LINEAR_ROUTES: dict[str, Callable[[Run], Bounds | None]] = {
    "identification": by_identification,
    "emcc": by_emcc,
    "mapping": by_mapping,
}
_GRACE = 1.0  # seconds past the limit for the query's own variables, without which nothing is known


def linear(run: Run) -> Bounds:
    """An interval for any model. Only a method that was asked for by name can be refused for its size."""
    setback: BaseException | None = None
    for route in LINEAR_ROUTES.values():
        try:
            if found := route(run):
                return found
        except TooLargeError as error:
            if run.options.method != "auto" or run.options.runs is not None:
                raise
            setback = setback or error
        except (TimeLimitError, NoModelError, KeyboardInterrupt) as error:
            setback = error
            break
    assert setback is not None
    return _without_models(run, setback)


def _without_models(run: Run, setback: BaseException) -> Bounds:
    interrupted = isinstance(setback, KeyboardInterrupt)
    if interrupted and not run.floor.proofs:
        raise setback
    grace = Deadline(_GRACE + (0 if interrupted else min(run.deadline.remaining, 1e9)))
    try:
        found = from_formula(run, grace)
    except (TimeLimitError, TooLargeError):
        found = None
    if found is None or not (found.plain or found).identified:
        floor = _from_floor(run, interrupted=interrupted)
        found = min(floor, found or floor, key=_plain_width)
    why = "the search was interrupted" if interrupted else str(setback)
    notes = [] if (found.plain or found).identified else [f"No model was found, as {why}."]
    return noted(replace(found, interrupted=interrupted), notes)


def _plain_width(bounds: Bounds) -> float:
    low, high = (bounds.plain or bounds).outer
    return high - low


def _from_floor(run: Run, *, interrupted: bool) -> Bounds:
    floor = run.floor
    if not floor.proofs:
        floor.start(Deadline(_GRACE + min(run.deadline.remaining, 1e9) / 2))
    try:
        if not interrupted:
            floor.grow(run.deadline)
    except KeyboardInterrupt:
        pass
    plain = _outer_only(floor)
    if (confidence := run.options.confidence) is None:
        return plain
    require_counts(run.knowledge)
    wide = floor.widened(confidence, Deadline(_GRACE))
    return replace(_outer_only(wide), confidence=confidence, plain=plain)


def _outer_only(floor: Floor) -> Bounds:
    notes = ["The proved interval takes the frequencies as they are; the model was not tested against them."]
    if floor.clashed:
        notes.append(
            "Some frequencies fit no model of the graph exactly, by sampling noise or because the graph is "
            "wrong. The proved interval does without them."
        )
    return Bounds(
        lower=floor.outer[0],
        upper=floor.outer[1],
        outer=floor.outer,
        method="floor",
        notes=(*notes, *floor.unused()),
        plan=tuple(floor.plan()),
        attained=False,
        _witnesses=no_witnesses("none was found"),
    )
