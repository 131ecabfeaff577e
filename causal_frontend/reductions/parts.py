"""Arithmetic on sums, from the bounds of each sum by itself. An outer reduction, which takes any graph."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from causal_frontend.compile.digits import CHANCE, resolution_of, searched
from causal_frontend.compile.question import Question, Solve
from causal_frontend.language.query import Compound, Query, expression_of
from causal_frontend.models.evaluation import query_value
from credalnet import Bounds, CredalNetError
from credalnet.backend import Deadline, Found, leaves, no_witnesses, range_of


def by_parts(solve: Solve, question: Question, deadline: Deadline, confidence: float | None) -> Bounds:
    """Arithmetic on the parts' intervals proves one. The models at their ends attain values."""
    asked = question.asked
    assert isinstance(asked, Compound)
    waiting, parts = list(dict.fromkeys(leaves(asked.tree))), dict[Query, Bounds]()
    level = confidence and 1 - (1 - confidence) / len(waiting)  # Bonferroni's
    for position, leaf in enumerate(waiting):
        share = deadline.share(0.9 / (len(waiting) - position))
        expression, options = (
            expression_of(leaf),
            replace(question.options, time_limit=max(share.remaining, 0.1)),
        )
        resolution = resolution_of(expression, question.knowledge.states)
        part = replace(
            question, expression=expression, options=options, deadline=deadline, resolution=resolution
        )
        parts[leaf] = solve(part, share, level)
        if parts[leaf].interrupted:
            raise KeyboardInterrupt
    found = Found(list(range_of(asked.tree, lambda leaf: parts[leaf].outer)))
    coarse = any(each.resolution == searched(CHANCE) for each in parts.values())
    resolution = searched(question.resolution) if coarse else question.resolution
    for answer in () if resolution.near(*found.outer) else parts.values():
        for end in ("argmin", "argmax") if answer.attained and not deadline.passed else ():
            with suppress(CredalNetError):
                model = getattr(answer, end)
                found.offer(query_value(model.structure, asked), model)
    attained = found.models[0] is not None
    lower, upper = found.values if attained else found.outer
    witnesses = partial(_same, found.models[0]), partial(_same, found.models[1])
    return Bounds(
        lower=lower,
        upper=upper,
        outer=(min(found.outer[0], lower), max(found.outer[1], upper)),
        method="+".join(dict.fromkeys(name for part in parts.values() for name in part.method.split("+"))),
        notes=tuple(dict.fromkeys(note for part in parts.values() for note in part.notes)),
        plan=(
            f"The query's {len(parts)} sums were bounded one at a time, which can widen the proved interval.",
        ),
        refitted=any(part.refitted for part in parts.values()),
        attained=attained,
        resolution=resolution,
        _witnesses=witnesses if attained else no_witnesses("its parts were bounded one at a time"),
    )


def _same(model: object) -> object:
    return model
