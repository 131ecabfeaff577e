"""The routes for a weighted sum of probabilities, and the interval that is left if none gets to a model."""

from collections.abc import Callable
from dataclasses import replace

from causal_frontend.emcc.pool import NoModelError
from causal_frontend.identification.sources import raw_sources
from causal_frontend.mapping.floor import Floor
from causal_frontend.routes.by_columns import by_columns
from causal_frontend.routes.by_emcc import by_emcc
from causal_frontend.routes.by_identification import by_identification, from_formula, with_formula
from causal_frontend.routes.by_mapping import by_mapping
from causal_frontend.routes.fitted import require_counts
from causal_frontend.routes.run import Run, noted
from credalnet import Bounds, TimeLimitError, TooLargeError
from credalnet.limits import DEFAULT_SECONDS, Deadline
from credalnet.result import no_witnesses

# In the order in which they are tried. A route that does not apply returns None.
LINEAR_ROUTES: dict[str, Callable[[Run], Bounds | None]] = {
    "identification": by_identification,
    "emcc": by_emcc,
    "columns": by_columns,
    "mapping": by_mapping,
}
_GRACE = 1.0  # seconds past the limit for the query's own variables, without which nothing is known


def linear(run: Run) -> Bounds:
    """An interval for any model. Only a method that was asked for by name can be refused for its size."""
    setback: Exception | None = None
    for route in LINEAR_ROUTES.values():
        try:
            if found := route(run):
                return with_formula(run, found)
        except TooLargeError as error:
            if run.options.method != "auto" or run.options.runs is not None:
                raise
            setback = setback or error
        except (TimeLimitError, NoModelError) as error:
            setback = error
            break
    assert setback is not None
    return _without_models(run, setback)


def _without_models(run: Run, setback: Exception) -> Bounds:
    try:
        found = from_formula(run, _extended(run.deadline))
    except (TimeLimitError, TooLargeError):
        found = None
    if found is not None and (found.plain or found).identified:
        return found
    floor = _from_floor(run)
    return noted(min(floor, found or floor, key=_plain_width), [f"No model was found, as {setback}."])


def _extended(deadline: Deadline) -> Deadline:
    return Deadline(_GRACE + deadline.remaining / 2)


def _plain_width(bounds: Bounds) -> float:
    low, high = (bounds.plain or bounds).outer
    return high - low


def _from_floor(run: Run) -> Bounds:
    floor, interrupted = run.floor, False
    floor.start(_extended(run.deadline))
    try:
        floor.grow(Deadline(min(run.deadline.remaining, DEFAULT_SECONDS) + 1e-9))
    except KeyboardInterrupt:
        interrupted = True
    plain = replace(_outer_only(floor), interrupted=interrupted)
    if (confidence := run.options.confidence) is None:
        return plain
    require_counts(run.knowledge)
    wide = Floor(run.knowledge, run.query, raw_sources(run.knowledge), confidence)
    wide.start(Deadline(_GRACE))
    return replace(_outer_only(wide), confidence=confidence, plain=plain, interrupted=interrupted)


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
