"""Answers one query: picks the route, and says what the reader must know about the result."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from numbers import Real

from causal_frontend.knowledge import Knowledge
from causal_frontend.mapping import gap_notes, mapped_bounds, spaces_for
from causal_frontend.query import Query
from causal_frontend.query_parser import parse_query
from causal_frontend.worlds import Layout
from credalnet import Bounds, InputError
from credalnet.toolkit import METHODS, Deadline, unknown


@dataclass(frozen=True)
class Options:
    refit: bool
    confidence: float | None
    method: str
    runs: int | None
    seed: int

    def __post_init__(self) -> None:
        if self.method == "2u":
            raise InputError("2U does not fit causal queries, whose networks have loops; use method='auto'")
        if self.method not in METHODS:
            raise unknown("method", self.method, METHODS)
        if self.confidence is not None and not (
            isinstance(self.confidence, Real) and 0 < self.confidence < 1
        ):
            raise InputError(f"confidence must lie between 0 and 1, as in 0.95, not be {self.confidence!r}")


def check(knowledge: Knowledge, deadline: Deadline) -> None:
    _require_one_cause(knowledge)
    knowledge.fit(deadline, refit=False)


def answer(
    knowledge: Knowledge, text: str, options: Options, deadline: Deadline, executor: Executor | None = None
) -> Bounds:
    confidence = options.confidence
    if confidence is not None:
        _require_counts(knowledge)
    query = parse_query(text, knowledge.graph, knowledge.states)
    _require_one_cause(knowledge)
    layout = Layout(query, knowledge.graph, knowledge.sizes, deadline)
    # The query's own polytopes serve for the test too, unless the fit then changes them.
    spaces = spaces_for(layout, knowledge.components, deadline)
    # A sample may miss the model by noise that the confidence intervals cover, so that is no error yet.
    fit = knowledge.fit(deadline, refit=options.refit or confidence is not None, spaces=spaces)
    if any(fit.components[members] is not knowledge.components[members] for members in layout.readings):
        spaces = spaces_for(layout, fit.components, deadline)
    share = deadline if confidence is None else deadline.share(0.4)
    plain = mapped_bounds(knowledge, fit.components, layout, spaces, options.method, share, options.seed)
    notes = [*(misfit.note() for misfit in fit.misfits.values()), *fit.notes]
    if not plain.identified:
        notes += gap_notes(knowledge, fit.components, layout)
    plain = _labelled(replace(plain, refitted=bool(fit.misfits)), knowledge, query, notes)
    if confidence is None:
        return plain
    wide = knowledge.widened(fit, layout, confidence, deadline)
    spaces = spaces_for(layout, wide, deadline)
    covering = mapped_bounds(knowledge, wide, layout, spaces, options.method, deadline, options.seed)
    return _labelled(replace(covering, confidence=confidence, plain=plain), knowledge, query, notes)


def _labelled(bounds: Bounds, knowledge: Knowledge, query: Query, notes: list[str]) -> Bounds:
    model, read = knowledge.model, [note for sample in knowledge.samples for note in sample.counts.notes]
    plan = (
        f"The model is {model.kind}, with {'given' if model._equations else 'canonical'} equations.",
        *bounds.plan,
    )
    every = tuple(dict.fromkeys([*read, *notes, *bounds.notes]))
    return replace(bounds, query=query.text, words=query.words, notes=every, plan=plan)


def _require_one_cause(knowledge: Knowledge) -> None:
    if knowledge.model.kind == "semi-Markovian":
        raise InputError(
            "a component has several hidden causes, so the credal mapping does not apply; merge them"
        )


def _require_counts(knowledge: Knowledge) -> None:
    for sample in knowledge.samples:
        if not sample.counts.whole_counts:
            raise InputError(
                f"confidence needs counts of individuals, but the weights of {sample.label or 'the data'} are "
                "not whole numbers; give the raw counts, or leave out confidence"
            )
