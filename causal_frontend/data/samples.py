"""One table with the graph that it was drawn from, and the part of it that is complete."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from causal_frontend.language.graph import Drawing, Graph, reachable
from credalnet.backend import Counts


@dataclass(frozen=True, eq=False)
class Sample:
    """One table, and the graph that it was drawn from: without arrows into `do`, or unrecorded variables."""

    counts: Counts
    do: tuple[str, ...]
    graph: Graph
    label: str  # how to name it in a message; empty for the observational data
    selected: tuple[str, ...] = ()  # it holds only individuals for whom these are 1


def sample_of(
    counts: Counts, do: tuple[str, ...], graph: Graph, label: str, selected: tuple[str, ...] = ()
) -> Sample:
    if not do and set(graph.parents) <= set(counts.columns):
        return Sample(counts, do, graph, label, selected)
    drawing = Drawing()
    for variable in graph.parents:
        drawing.add_node(variable)
    for variable, parents in graph.parents.items():
        drawing.add_arrows(() if variable in do else parents, [variable])
    for cause, children in graph.hidden.items():
        drawing.add_node(cause)
        drawing.add_arrows([cause], [child for child in children if child not in do])
    drawing.latent = {*graph.hidden, *(v for v in graph.parents if v not in counts.columns)}
    seen = drawing.project()
    # Contexts are numbered in the model's own order of parents.
    numbered = {
        v: graph.parents[v] if set(parents) == set(graph.parents[v]) else parents
        for v, parents in seen.parents.items()
    }
    return Sample(counts, do, Graph(numbered, seen.hidden), label, selected)


def spoilt(sample: Sample) -> set[str]:
    """The variables with gaps, and their descendants."""
    counts = sample.counts
    found = {str(name) for name, codes in zip(counts.columns, counts.codes.T, strict=True) if codes.min() < 0}
    found &= sample.graph.parents.keys()
    for variable, parents in sample.graph.parents.items() if found else ():
        if found.intersection(parents):
            found.add(variable)
    return found


def complete_part(sample: Sample) -> Sample | None:
    """What can be read as any other table."""
    if not (sample.selected or (sample.counts.has_gaps and spoilt(sample))):
        return sample
    kept = () if sample.selected else sample.graph.parents.keys() - spoilt(sample)
    return replace(sample, graph=sample.graph.restricted(kept)) if kept else None


def unrecorded_inputs(seen: Graph, members: Iterable[str], graph: Graph) -> list[str]:
    """The variables that a sample's graph leaves out, and that act on its members."""
    inputs = [parent for variable in members for parent in graph.parents[variable]]
    found = reachable(inputs, graph.parents, ends=seen.parents) - seen.parents.keys()
    return [variable for variable in graph.parents if variable in found] if found else []
