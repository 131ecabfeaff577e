"""Compound queries, and knowledge that no single component holds: gaps, selection, and spanning constraints."""

from dataclasses import replace
from functools import partial

from causal_frontend.errors import IncompatibleDataError
from causal_frontend.knowledge.confidence import frequencies_of, widened
from causal_frontend.knowledge.knowledge import Fit, Knowledge
from causal_frontend.language.query import Compound, Query
from causal_frontend.options import EMCC_METHODS, AnswerOptions
from causal_frontend.programme.algebra import laid_out, read_by
from causal_frontend.programme.case import Built, Case
from causal_frontend.programme.nearest import refitted, require_consistent, without_data
from causal_frontend.routes.fitted import require_counts
from causal_frontend.routes.run import Run, noted
from credalnet import (
    Bounds,
    ImpossibleEvidenceError,
    InputError,
    NumericalError,
    TimeLimitError,
    TooLargeError,
)
from credalnet.compound.solve import solve_programme
from credalnet.geometry.lp import InfeasibleError
from credalnet.limits import Deadline

_SHORT_FIT, _LONG_FIT = 2.0, 10.0  # seconds for the likeliest model: to word an error, and to go on from


def by_programme(run: Run) -> Bounds | None:
    if not (isinstance(run.asked, Compound) or has_sides(run)):
        return None
    if run.options.method in EMCC_METHODS:
        reason = run.knowledge.beyond_polytopes or "the query or an assumption is not linear"
        raise InputError(f"EMCC does not apply, as {reason}; use method='auto'")
    confidence = run.options.confidence
    if confidence is None:
        return _plain(run, run.deadline)
    require_counts(run.knowledge)
    try:
        plain = _plain(run, run.deadline.share(0.4))
        notes = [*plain.notes]
    except (ImpossibleEvidenceError, IncompatibleDataError, NumericalError, TimeLimitError) as error:
        plain, notes = None, [f"There are no plain bounds, as {str(error).partition(';')[0]}."]
    covering = _covering(run, confidence)
    if not covering.exact:
        notes.append("The search did not close, so only the proved interval is sure to have the confidence.")
    interrupted = covering.interrupted or (plain is not None and plain.interrupted)
    return noted(replace(covering, confidence=confidence, plain=plain, interrupted=interrupted), notes)


def has_sides(run: Run) -> bool:
    """Whether something is known that the components' polytopes do not hold."""
    knowledge = run.knowledge
    if knowledge.beyond_polytopes or not knowledge.links:
        return bool(knowledge.beyond_polytopes)
    return (
        None in knowledge.fit(run.deadline, refit=run.may_refit, may_clash=True, only=(), partly=True).targets
    )


def check_programme(knowledge: Knowledge, deadline: Deadline) -> None:
    run = Run(knowledge, Query("", "", (), ()), AnswerOptions(), deadline)
    if has_sides(run) and not _plain(run, deadline, refit=False).attained:
        deadline.check("looking for a model of the data")


def _plain(run: Run, deadline: Deadline, refit: bool | None = None) -> Bounds:
    """The bounds that take the frequencies for the population's."""
    knowledge, refit = run.knowledge, run.may_refit if refit is None else refit
    fit = knowledge.fit(deadline, refit=refit, partly=True)
    links = [link for link, target in zip(knowledge.links, fit.targets, strict=True) if target is None]
    loose, strict = (
        Case.of(knowledge, fit.components, links, deadline, strict=each) for each in (False, True)
    )
    differ = [table.steps for table in loose.tables] != [table.steps for table in strict.tables]
    try:
        found = _solved(run, loose, deadline.share(0.4) if differ else deadline)
    except InfeasibleError:
        return _nearest(run, loose, fit, deadline, refit=refit)
    if differ and not (found.identified or found.interrupted):
        found = _tightened(run, strict, found, deadline)
    notes = [*(misfit.note() for misfit in fit.misfits.values()), *fit.notes]
    return noted(replace(found, refitted=bool(fit.misfits)), notes)


def _tightened(run: Run, strict: Case, loose: Bounds, deadline: Deadline) -> Bounds:
    """The graph's independences can say something about the gaps, if the sample can meet them at all."""
    try:
        found = _solved(run, strict, deadline, loose.outer)
        if found.attained or found.interrupted:
            return found
        reason = "no way to fill the gaps was found that makes the table meet them exactly"
    except InfeasibleError:
        reason = "no way to fill the gaps makes the table meet them exactly"
    except (TooLargeError, TimeLimitError, NumericalError):
        reason = "the programme with them is too large"
    return noted(
        loose, [f"The graph's independences were not used to narrow what the gaps may hold, as {reason}."]
    )


def _nearest(run: Run, case: Case, fit: Fit, deadline: Deadline, *, refit: bool) -> Bounds:
    case = without_data(case, deadline, strict=False)
    require_consistent(case, deadline)
    own = Deadline(min(_LONG_FIT if refit else _SHORT_FIT, 0.4 * deadline.remaining) + 1e-9)
    try:
        case, misfit, proved = refitted(case, own, run.options.seed)
    except (NumericalError, TimeLimitError, TooLargeError) as failure:
        if refit:
            raise
        variables = tuple(dict.fromkeys(name for table in case.tables for name in table.columns))
        raise IncompatibleDataError(
            f"the model cannot produce the data of {', '.join(variables)} (there is no likelihood ratio, as "
            f"{str(failure).partition(';')[0]}); revise the model, or allow for sampling error with confidence",
            variables,
        ) from None
    if not refit:
        raise misfit.error()
    notes = [each.note() for members, each in fit.misfits.items() if not set(members) & set(misfit.component)]
    notes += [misfit.note()] + ["That fit is the best found, and is not proved to be the best."] * (
        not proved
    )
    try:
        return noted(replace(_solved(run, case, deadline), refitted=True), notes)
    except InfeasibleError:
        raise NumericalError(
            "the refitted table could not be met accurately; use confidence instead"
        ) from None


def _covering(run: Run, confidence: float) -> Bounds:
    knowledge, deadline = run.knowledge, run.deadline
    fit = knowledge.fit(deadline, refit=True, may_clash=True, partly=True)
    case = Case.of(knowledge, knowledge.components, knowledge.links, deadline)
    objective = laid_out(run.asked, knowledge, deadline)
    busy = case.parted(objective)[0]
    read = sorted(busy.involved() | read_by(objective))
    shares = {level: n for m in read for level, n in frequencies_of(knowledge.components[m], None).items()}
    rate = (1 - confidence) / max(sum(shares.values()) + sum(table.intervals() for table in busy.tables), 1)
    rates = {level: rate * share for level, share in shares.items()}
    wide = {members: widened(knowledge.components[members], rates, None) for members in read}
    knowledge.require_models(wide, confidence, deadline)
    try:
        return _solved(run, replace(case, components=fit.components | wide, rate=rate), deadline)
    except InfeasibleError:
        require_consistent(without_data(case, deadline, strict=False), deadline)
        variables = tuple(variable for members in read for variable in members)
        raise IncompatibleDataError(
            f"the model cannot produce the data of {', '.join(variables)}, even anywhere within their "
            f"{100 * confidence:g}% confidence intervals; revise the model",
            variables,
        ) from None


def _solved(run: Run, case: Case, deadline: Deadline, limits: tuple[float, float] | None = None) -> Bounds:
    options = run.options
    built = Built(case, laid_out(run.asked, run.knowledge, deadline), deadline)
    found = solve_programme(
        built.programme,
        built.objective,
        partial(built.witness, run.may_refit),
        deadline=deadline,
        method=options.method,
        seed=int(options.seed),
        **({"limits": limits} if limits else {}),
    )
    return found
