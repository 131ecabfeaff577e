"""A column that never varies often means that the rows were chosen by it."""

from collections.abc import Collection, Iterator

from causal_frontend.data.samples import Sample
from causal_frontend.language.query import quote_name
from causal_frontend.notes import Doubt
from credalnet.backend import Probabilities


def constant_notes(sample: Sample, numeric: Collection[str] = ()) -> Iterator[Doubt]:
    """One note on all the columns that have the same state for everybody."""
    counts, constant = sample.counts, {}
    if isinstance(counts, Probabilities):
        return
    for name, codes in zip(map(str, counts.columns), counts.codes.T, strict=True):
        if (
            name not in (*sample.do, *sample.selected, *numeric)
            and len(seen := codes[codes >= 0])
            and seen.min() == seen.max()
        ):
            constant[name] = counts.states[name][seen[0]]
    if not constant:
        return
    first = next(iter(constant))
    names = ", ".join(list(constant)[:6]) + ", …" * (len(constant) > 6)
    states = ", ".join(f"{name}={state}" for name, state in list(constant.items())[:6])
    start = f"{names} never {'varies' if len(constant) == 1 else 'vary'} in {sample.label or 'the data'}"
    if sample.do:
        yield Doubt(
            f"{start}, which has only {states}, and that was taken to hold for the whole population; if the "
            f"trial was run only there and nothing in the graph causes {first}, list it with the variables "
            f"that were set (do, --experiment {','.join([*sample.do, first])})"
        )
    else:
        yield Doubt(
            f"{start}, which have only {states}, and that was taken to hold for the whole population; if the "
            f"rows were selected on it, add {quote_name(first)} [selected] to the graph"
            + ("" if constant[first] == 1 else ", with the selected state coded as 1")
        )
