"""The table of routes, and one query's way through it."""

from collections.abc import Callable
from dataclasses import replace

from causal_frontend.emcc.batches import first_fit
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.options import AnswerOptions
from causal_frontend.routes.by_estimation import by_estimation
from causal_frontend.routes.by_programme import by_programme, check_programme
from causal_frontend.routes.linear import linear
from causal_frontend.routes.run import Run, noted
from credalnet import Bounds
from credalnet.limits import Deadline

# In the order in which they are tried. A route that does not apply returns None.
ROUTES: dict[str, Callable[[Run], Bounds | None]] = {
    "estimation": lambda run: by_estimation(run, _unestimated),
    "programme": by_programme,
    "linear": linear,
}


def answer(knowledge: Knowledge, text: str, options: AnswerOptions, deadline: Deadline) -> Bounds:
    run = Run(knowledge, knowledge.parse(text), options, deadline)
    return _labelled(next(found for route in ROUTES.values() if (found := route(run))), run)


def _unestimated(run: Run) -> Bounds:
    return next(found for name, route in ROUTES.items() if name != "estimation" and (found := route(run)))


def check(knowledge: Knowledge, deadline: Deadline) -> None:
    """The merged model can prove that the data are incompatible, and only a run of EM that they are not."""
    check_programme(knowledge, deadline)
    for component in knowledge.fit(deadline, refit=False, partly=True).components.values():
        if len(component.causes) > 1:
            first_fit(knowledge, component, deadline, refit=False)


def _labelled(bounds: Bounds, run: Run) -> Bounds:
    model = run.knowledge.model
    kind = (
        f"The model is {model.kind}, with {'given' if model.structure.equations else 'canonical'} equations."
    )
    return replace(
        noted(bounds, run.knowledge.notes),
        query=run.asked.text,
        words=run.asked.words,
        plan=(kind, *bounds.plan),
        plain=bounds.plain and _labelled(bounds.plain, run),
    )
