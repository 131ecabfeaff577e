"""Arithmetic on sums, and what no one component holds: gaps, selection and assumptions that span several."""

import math
from collections import ChainMap
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from causal_frontend.compile.digits import CHANCE
from causal_frontend.compile.programme.algebra import laid_out, read_by
from causal_frontend.compile.programme.case import Built, SideConstraints
from causal_frontend.compile.programme.nearest import fitted, require_consistent, without_data
from causal_frontend.compile.question import Question
from causal_frontend.emcc.models import whole_model
from causal_frontend.errors import IncompatibleDataError, unproved
from causal_frontend.identification.factors import ROUNDING
from causal_frontend.knowledge.components import Fit
from causal_frontend.knowledge.confidence import frequencies_of, widened
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.knowledge.testing import COLUMNS, is_small, untested_note
from causal_frontend.language.query import chance_of, expression_of
from causal_frontend.models.model import SpecifiedModel
from causal_frontend.notes import UNCONFIRMED_FIT, noted
from causal_frontend.options import AnswerOptions
from causal_frontend.reductions.results import intersected, outer_only, without_models
from credalnet import Bounds, NumericalError, TimeLimitError, TooLargeError
from credalnet.backend import Deadline, InfeasibleError, Model, ProvedEmptyError, solve_programme

_SHORT_FIT = 2.0  # seconds for the likeliest model, where it only words an error
_UNMET = (
    "The graph's independences were not used to narrow down what the gaps hold: no filling meets them "
    "exactly, which is usual in a sample."
)
_BEST_FOUND = "That fit is the best found, and is not proved to be the best."
_ANYTHING = -math.inf, math.inf


def by_programme(question: Question, deadline: Deadline, confidence: float | None) -> Bounds:
    knowledge = question.knowledge
    small = [members for members in knowledge.components if is_small(knowledge, members, COLUMNS, deadline)]
    formulation = _Formulation(question, small, deadline)
    if confidence is not None:
        return formulation.covering(confidence, deadline)
    notes = [*untested_note(knowledge, formulation.tested)]
    if question.options.runs is not None:
        notes.append("The polynomial programme makes no EMCC runs.")
    return noted(formulation.plain(deadline, refit=question.may_refit), notes)


def require_a_model(knowledge: Knowledge, deadline: Deadline) -> None:
    nothing = Question(knowledge, expression_of(chance_of(())), AnswerOptions(), deadline, False, CHANCE)
    if not _Formulation(nothing, knowledge.components, deadline).plain(deadline, refit=False).attained:
        deadline.check("looking for a model of the data")


class _Formulation:
    """One query against all that is known: as the tables are, refitted, or within their sampling error."""

    def __init__(self, question: Question, testable: Collection[Members], deadline: Deadline) -> None:
        """Components that nothing reads are tested against the data only if they are `testable`."""
        self._knowledge = knowledge = question.knowledge
        self._options, self._may_refit = question.options, question.may_refit
        self._resolution = question.resolution
        self._objective = laid_out(question.asked, knowledge, deadline)
        self._whole = SideConstraints.of(
            knowledge, knowledge.components, knowledge.components.links, deadline
        )
        self._busy = self._whole.parted(self._objective)[0]
        self._read = self._busy.involved() | read_by(self._objective)
        self.tested = [m for m in knowledge.components if m in self._read or m in testable]

    def plain(self, deadline: Deadline, *, refit: bool) -> Bounds:
        """The bounds that take the frequencies for the population's."""
        knowledge, fit = self._knowledge, self._fit(deadline, refit=refit, may_clash=False)
        links = [
            link
            for link, target in zip(knowledge.components.links, fit.targets, strict=True)
            if target is None
        ]
        components = ChainMap(fit.components, knowledge.components)  # type: ignore[arg-type]
        loose, strict = (
            SideConstraints.of(knowledge, components, links, deadline, strict=each) for each in (False, True)
        )
        try:
            if [table.steps for table in loose.tables] == [table.steps for table in strict.tables]:
                found = self._solved(loose, deadline)
            else:
                found = self._tightest(loose, strict, deadline)
        except InfeasibleError as empty:
            return self._nearest(
                loose, fit, deadline, refit=refit, proved=isinstance(empty, ProvedEmptyError)
            )
        notes = (*(misfit.note() for misfit in fit.misfits.values()), *fit.notes, *found.notes)
        return replace(found, refitted=bool(fit.misfits), notes=notes)

    def covering(self, confidence: float, deadline: Deadline) -> Bounds:
        """The bounds over all frequencies within simultaneous intervals."""
        knowledge, read = self._knowledge, sorted(self._read)
        shares = {
            level: n for m in read for level, n in frequencies_of(knowledge.components[m], None).items()
        }
        rate = (1 - confidence) / max(sum(shares.values()) + sum(t.intervals() for t in self._busy.tables), 1)
        rates = {level: rate * share for level, share in shares.items()}
        wide = {members: widened(knowledge.components[members], rates, None) for members in read}
        knowledge.components.require_models(wide, confidence, deadline)
        fit = self._fit(deadline, refit=True, may_clash=True)
        products = []
        for link in self._whole.confounding:
            if target := link.target(knowledge.components, deadline):
                wide[target] = link.applied(target, wide[target], wide, deadline)
            else:
                products.append(link)
        components = ChainMap(wide, fit.components, knowledge.components)  # type: ignore[arg-type]
        try:
            return self._solved(
                replace(self._whole, components=components, confounding=products, rate=rate), deadline
            )
        except InfeasibleError as empty:
            require_consistent(without_data(self._whole, deadline), deadline)
            variables = tuple(variable for members in read for variable in members)
            cause = (
                f"the model cannot produce the data of {', '.join(variables)}, even anywhere within their "
                f"{100 * confidence:g}% confidence intervals"
            )
            error = IncompatibleDataError(cause, variables, remedy="revise the model")
            raise (error if isinstance(empty, ProvedEmptyError) else unproved(error)) from None

    def _fit(self, deadline: Deadline, *, refit: bool, may_clash: bool) -> Fit:
        components = self._knowledge.components
        return components.fit(deadline, refit=refit, may_clash=may_clash, only=self.tested, partly=True)

    def _tightest(self, loose: SideConstraints, strict: SideConstraints, deadline: Deadline) -> Bounds:
        """The graph's independences can say something about the gaps, if the sample can meet them at all."""
        trial = deadline.share(0.25)
        try:
            model = solve_programme(Built(strict, 0.0, trial).programme, 0.0, dict, deadline=trial)
            if model.interrupted:
                raise KeyboardInterrupt
            usable = model.attained
        except InfeasibleError:
            wide = self._solved(loose, deadline)
            return replace(wide, notes=(*wide.notes, *[_UNMET] * (not wide.identified)))
        except (TooLargeError, TimeLimitError, NumericalError):
            usable = False
        found = None
        with suppress(InfeasibleError, TooLargeError, TimeLimitError, NumericalError):
            found = self._solved(strict, deadline.share(0.8)) if usable else None
        if found is None:
            reason = "the search did not get to use the graph's independences, which may narrow the interval"
            return without_models(self._solved(loose, deadline), reason)
        if found.exact or found.interrupted:
            return found
        with suppress(TimeLimitError, NumericalError):
            # The smaller programme without them may prove more in the time.
            return intersected(found, outer_only(self._solved(loose, deadline, found.outer), _UNMET))
        return found

    def _nearest(
        self, case: SideConstraints, fit: Fit, deadline: Deadline, *, refit: bool, proved: bool
    ) -> Bounds:
        """`proved` says that a certificate shows that no model has the tables as they are."""
        case = without_data(case, deadline)
        require_consistent(case, deadline)
        share = deadline.share(0.4).within(_SHORT_FIT) if proved and not refit else deadline.share(0.6)
        try:
            built = Built(case, self._objective, share)
            likeliest, misfit = fitted(case, built, share, int(self._options.seed))
        except (NumericalError, TimeLimitError, TooLargeError) as failure:
            if not proved or (refit and isinstance(failure, TimeLimitError)):
                raise
            variables = tuple(dict.fromkeys(name for table in case.tables for name in table.columns))
            raise IncompatibleDataError(
                f"the model cannot produce the data of {', '.join(variables)} (there is no refit, as "
                f"{failure.cause})",
                variables,
                remedy="revise the model, or allow for sampling error with confidence (--confidence)",
            ) from None
        rounded = not proved and misfit.largest <= ROUNDING
        if not (proved or likeliest.proved or rounded):
            share.check("looking for the likeliest model")
        if not (refit or rounded):
            raise misfit.error() if proved else unproved(misfit.error())
        notes = [each.note() for m, each in fit.misfits.items() if set(m).isdisjoint(misfit.component)]
        notes.append(misfit.note())
        if not likeliest.proved:
            notes.append(_BEST_FOUND if likeliest.confirmed else UNCONFIRMED_FIT)
        try:
            found = self._bounded(case, built, deadline, starts=[likeliest.model])
        except InfeasibleError:
            raise NumericalError(
                "the refitted table could not be met accurately", "use confidence instead"
            ) from None
        if rounded:
            return replace(found, refitted=bool(fit.misfits))
        return replace(found, refitted=True, notes=(*notes, *found.notes))

    def _solved(
        self, case: SideConstraints, deadline: Deadline, limits: tuple[float, float] = _ANYTHING
    ) -> Bounds:
        return self._bounded(case, Built(case, self._objective, deadline), deadline, limits=limits)

    def _bounded(self, case: SideConstraints, built: Built, deadline: Deadline, **known: Any) -> Bounds:
        options = self._options
        found = solve_programme(
            built.programme,
            built.objective,
            partial(_witness, self._knowledge, built, self._may_refit, options.time_limit),
            deadline=deadline,
            method=options.method,
            seed=int(options.seed),
            resolution=self._resolution,
            **known,
        )
        sizes = (
            f"{case.components[m]} ({space.polytope.size:,} columns)" for m, space in built.spaces.items()
        )
        found = replace(found, plan=(f"Mapped to polytopes: {', '.join(sizes) or 'none'}.", *found.plan))
        merged = [str(case.components[m]) for m in built.spaces if len(case.components[m].causes) > 1]
        if not merged:
            return found
        reason = f"the hidden causes of {' and of '.join(merged)} were merged, which may widen the interval"
        return without_models(found, reason)


def _witness(
    knowledge: Knowledge, built: Built, refit: bool, time_limit: float | None, model: Model
) -> SpecifiedModel:
    components, chosen = built.located(model)
    return whole_model(knowledge, components, refit, time_limit, chosen)
