"""Parts a table with gaps, or a selected one, into what can be read as any other table, and the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from causal_frontend.knowledge.frequencies import Sample
from causal_frontend.language.graph import Graph


@dataclass(frozen=True, eq=False)
class Incomplete:
    sample: Sample
    complete: tuple[str, ...]  # the variables that are never missing, and have no ancestor that is


def sorted_out(sample: Sample, sizes: Mapping[str, int]) -> tuple[Sample | None, Incomplete | None]:
    counts, graph = sample.counts, sample.graph
    if sample.selected:
        return None, Incomplete(sample, ())
    if not counts.has_gaps:
        return sample, None
    spoilt = {name for name, codes in zip(counts.columns, counts.codes.T, strict=True) if codes.min() < 0}
    for variable, parents in graph.parents.items():
        if spoilt.intersection(parents):
            spoilt.add(variable)
    kept = {variable: parents for variable, parents in graph.parents.items() if variable not in spoilt}
    hidden = {cause: tuple(v for v in children if v in kept) for cause, children in graph.hidden.items()}
    part = replace(sample, graph=Graph(kept, {cause: own for cause, own in hidden.items() if len(own) > 1}))
    return part if kept else None, Incomplete(sample, tuple(kept))
