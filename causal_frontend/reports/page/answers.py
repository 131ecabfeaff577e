"""The top of the page: the conclusion in words, and the answers on their axes."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Expression, Meaning
from causal_frontend.notes import Doubt
from causal_frontend.reports.findings import Findings, no_effect
from causal_frontend.reports.page import pictures
from causal_frontend.reports.page.adjusted import Adjusted
from causal_frontend.reports.page.figures import Figures, counted, in_words, level, subject_of
from causal_frontend.reports.page.markup import BREAK, Markup, remark, table, tag
from credalnet import Bounds, CredalNetError
from credalnet.backend import STATUSES, quality_of

_MOST_CONCLUSIONS = 4
_RATIO = "ratio"


def conclusion(
    knowledge: Knowledge, findings: Findings, adjusted: Mapping[str, Adjusted]
) -> Iterator[Markup]:
    paragraphs, results = [], findings.results
    for result in results[:_MOST_CONCLUSIONS]:
        sweep, usual = findings.sweeps.get(result.query), adjusted.get(result.query)
        subject = subject_of(result)
        sentences: list[object] = [subject[0].upper() + subject[1:], " ", _claim(result), ". "]
        sentences.append(_side_of_no_effect(result, knowledge.parse(result.query)))
        if sweep and sweep.over_confounding:
            # This opens with the adjusted estimate, which without hidden causes is the answer itself.
            sentences = [
                *sentences * bool(knowledge.graph.hidden),
                sweep.conclusion(findings.value(result.query)),
            ]
        elif usual and isinstance(usual.found, Bounds):
            sentences += ["With no hidden confounding, it ", _claim(usual.found), ". "]
        if sweep and not sweep.over_confounding:
            assumed = tag("code", " and ".join(sweep.assumptions))
            sentences += ["Assume also ", assumed, ". ", sweep.conclusion(findings.value(result.query))]
        paragraphs.append(tag("p", sentences))
    if len(results) > _MOST_CONCLUSIONS:
        paragraphs.append(
            tag("p", f"The table has {counted(len(results) - _MOST_CONCLUSIONS, 'more answer')}.")
        )
    yield tag("div", paragraphs, remark(" ".join(_provisos(knowledge, findings))), class_="lead")


def _claim(result: Bounds) -> list[object]:
    """What follows the name of the query in a sentence."""
    figures, plain = Figures(result), result if result.confidence is None else result.plain
    if plain is None:
        assert result.confidence is not None
        return [
            f"has a {level(result.confidence)} confidence interval of ",
            tag("b", figures.span(result.outer)),
        ]
    # Of a search that did not close, only the proved interval can be claimed.
    if plain.identified:
        words: list[object] = [
            "is estimated at " if result.estimated else "is ",
            tag("b", figures.value(plain.outer[0])),
        ]
    else:
        low, high = map(figures.value, plain.outer)
        words = [
            "is estimated to lie" if result.estimated else "lies",
            " between ",
            tag("b", low, " and ", high),
        ]
    if result.confidence is not None:
        words.append(f" ({level(result.confidence)} confidence interval {figures.span(result.outer)})")
    return words


def _side_of_no_effect(result: Bounds, expression: Expression) -> str:
    null, tree = no_effect(result.query), expression.tree
    is_contrast = isinstance(tree, Meaning) and len(tree.terms) > 1 and not sum(c.weight for c in tree.terms)
    if not (null or is_contrast) or (result.confidence is None and (result.estimated or result.identified)):
        return ""
    slack = result.resolution.at(null)
    if not result.outer[0] - slack <= null <= result.outer[1] + slack:
        return f"That interval excludes {null:g}. "
    return f"That interval includes {null:g}. "


def _provisos(knowledge: Knowledge, findings: Findings) -> Iterator[str]:
    results, varied = findings.results, any(each.over_confounding for each in findings.sweeps.values())
    if knowledge.covariates and not varied:
        yield f"Adjusted for {counted(len(knowledge.covariates.names), 'covariate')}."
    unconfounded = ", with no hidden confounding" * (not knowledge.graph.hidden and not varied)
    yield f"This takes the graph as true{unconfounded}."
    if assumed := [each.text for each in knowledge.assumptions]:
        yield (
            f"It also assumes: {'; '.join(assumed)}."
            if len(assumed) <= 2
            else f"It also makes {len(assumed):,} assumptions."
        )
    if results[0].confidence is None and knowledge.tables:
        yield "Sampling error is not counted."
    if any(each.refitted or (each.plain and each.plain.refitted) for each in results):
        yield "The model cannot produce the data, which were refitted."
    if doubts := {note for result in results for note in result.notes if isinstance(note, Doubt)}:
        yield f"The notes have {counted(len(doubts), 'caution')}."


def _unit(expression: Expression) -> Hashable:
    """Queries share an axis only if they have the same. Probabilities and their differences do."""
    if no_effect(expression.text):
        return _RATIO
    if not isinstance(tree := expression.tree, Meaning):
        return expression.text, "arithmetic"
    means = {claim.times.variable for claim in tree.terms if claim.times}
    scaled = (claim.events for claim in tree.terms if abs(claim.weight) not in (0, 1))
    return frozenset(means | {event.outcome.variable for events in scaled for event in events})


def answers(
    knowledge: Knowledge, results: Sequence[Bounds], adjusted: Mapping[str, Adjusted]
) -> Iterator[Markup]:
    groups: dict[Hashable, list[tuple[object, Bounds | CredalNetError]]] = {}
    usual_name = "Adjusted estimate" if knowledge.covariates else "Unconfounded"
    for result in results:
        question = [
            result.words[:1].upper() + result.words[1:],
            BREAK,
            tag("small", tag("code", result.query)),
        ]
        group = groups.setdefault(_unit(knowledge.parse(result.query)), [])
        group.append((question, result))
        if usual := adjusted.get(result.query):
            pairs = in_words([f"{cause} and {effect}" for cause, effect in usual.pairs])
            name = [usual_name, BREAK, tag("small", f"no hidden confounding of {pairs}")]
            group.append((tag("div", name, class_="level"), usual.found))
    rows: list[dict[str, object]] = []
    shown: list[Bounds] = []
    for unit, group in groups.items():
        found = [each for _, each in group if isinstance(each, Bounds)]
        scale = pictures.scale_of(found, [no_effect(found[0].query)], ratios=unit == _RATIO)
        rows += [{"Question": question} | drawn(each, scale) for question, each in group]
        kind = tag("small", "logarithmic scale") if scale.logarithmic else ""
        rows.append({"Question": "", "": pictures.axis(scale), "Answer": kind})
        shown += found
    yield table(rows, class_="wide answers")
    yield pictures.key(shown)
    yield _legend(shown)


def _legend(results: Sequence[Bounds]) -> Markup:
    shown = [result for each in results for result in (each, each.plain) if result]
    meanings = {quality: STATUSES[quality] for quality in map(quality_of, shown)}
    if any(each.refitted for each in shown):
        meanings["refitted"] = (
            "The model cannot produce the data, so the likeliest distribution that it allows is used."
        )
    sampling = "Sampling error is not counted: the frequencies are taken for the population's."
    if results[0].confidence is not None:
        sampling = "Each confidence level holds for its query alone. Bold figures ignore sampling error."
    if any(each.estimated for each in results):
        sampling += " Estimates are rounded to their standard error."
    return remark(
        ([tag("b", f"{name.capitalize()}: "), text, BREAK] for name, text in meanings.items()), sampling
    )


def drawn(found: Bounds | CredalNetError, scale: pictures.Scale) -> dict[str, object]:
    """A row's picture and its figures."""
    if not isinstance(found, Bounds):
        return {"": "", "Answer": f"None, as {found}."}
    figures, plain = Figures(found), found if found.confidence is None else found.plain

    first, lines = "no plain bounds", []
    if plain is not None:
        proved = f", proved within {figures.interval(plain.outer)}" * (quality_of(plain) == "approximate")
        first, lines = figures.interval((plain.lower, plain.upper)), [plain.status + proved]
    if found.confidence is not None:
        # Only the proved interval is sure to have the coverage.
        status = "outer only" if quality_of(found) == "approximate" else found.status
        differs = f", {status}" * (lines != [status])
        lines.append(f"{level(found.confidence)} confidence {figures.interval(found.outer)}{differs}")
    text = [
        tag("b", first, class_="figure") if plain else first,
        ([BREAK, tag("small", line)] for line in lines),
    ]
    label = ", ".join([first, *lines])
    return {"": pictures.strip(found, scale, label), "Answer": text}
