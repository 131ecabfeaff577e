"""One query against all that is known: as the tables are, refitted, or within their sampling error."""

import math
from collections import ChainMap
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from causal_frontend.errors import IncompatibleDataError
from causal_frontend.knowledge.confidence import frequencies_of, widened
from causal_frontend.knowledge.knowledge import Fit, Knowledge
from causal_frontend.knowledge.linear import Members
from causal_frontend.language.query import Compound, Query
from causal_frontend.options import AnswerOptions
from causal_frontend.programme.algebra import laid_out, read_by
from causal_frontend.programme.case import Built, Case
from causal_frontend.programme.nearest import fitted, require_consistent, without_data
from credalnet import Bounds, NumericalError, TimeLimitError, TooLargeError
from credalnet.compound.solve import solve_programme
from credalnet.geometry.lp import InfeasibleError
from credalnet.limits import Deadline
from credalnet.result import no_witnesses

_SHORT_FIT, _LONG_FIT = 2.0, 8.0  # seconds for the likeliest model: to word an error, and to go on from
_UNMET = (
    "The graph's independences were not used to narrow down what the gaps hold: no filling meets them "
    "exactly, which is usual in a sample."
)
_ANYTHING = -math.inf, math.inf


class Question:
    def __init__(
        self,
        knowledge: Knowledge,
        asked: Query | Compound,
        options: AnswerOptions,
        is_small: Callable[[Members], bool],
        deadline: Deadline,
    ) -> None:
        """Components that nothing reads are tested against the data only if they are small."""
        self._knowledge, self._options = knowledge, options
        self._objective = laid_out(asked, knowledge, deadline)
        self._whole = Case.of(knowledge, knowledge.components, knowledge.links, deadline)
        self._busy = self._whole.parted(self._objective)[0]
        self._read = self._busy.involved() | read_by(self._objective)
        self.tested: Collection[Members] = [m for m in knowledge.components if m in self._read or is_small(m)]

    def plain(self, deadline: Deadline, *, refit: bool) -> Bounds:
        """The bounds that take the frequencies for the population's."""
        knowledge, fit = self._knowledge, self._fit(deadline, refit=refit, may_clash=False)
        links = [link for link, target in zip(knowledge.links, fit.targets, strict=True) if target is None]
        components = ChainMap(fit.components, knowledge.components)  # type: ignore[arg-type]
        loose, strict = (
            Case.of(knowledge, components, links, deadline, strict=each) for each in (False, True)
        )
        try:
            if [table.steps for table in loose.tables] == [table.steps for table in strict.tables]:
                found = self._solved(loose, deadline)
            else:
                found = self._tightest(loose, strict, deadline)
        except InfeasibleError:
            return self._nearest(loose, fit, deadline, refit=refit)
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
        knowledge.require_models(wide, confidence, deadline)
        fit = self._fit(deadline, refit=True, may_clash=True)
        components = ChainMap(wide, fit.components, knowledge.components)  # type: ignore[arg-type]
        try:
            return self._solved(replace(self._whole, components=components, rate=rate), deadline)
        except InfeasibleError:
            require_consistent(without_data(self._whole, deadline), deadline)
            variables = tuple(variable for members in read for variable in members)
            raise IncompatibleDataError(
                f"the model cannot produce the data of {', '.join(variables)}, even anywhere within their "
                f"{100 * confidence:g}% confidence intervals; revise the model",
                variables,
            ) from None

    def _fit(self, deadline: Deadline, *, refit: bool, may_clash: bool) -> Fit:
        only = self.tested if len(self.tested) < len(self._knowledge.components) else None
        return self._knowledge.fit(deadline, refit=refit, may_clash=may_clash, only=only, partly=True)

    def _tightest(self, loose: Case, strict: Case, deadline: Deadline) -> Bounds:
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
            return outer_only(self._solved(loose, deadline), reason)
        if found.exact or found.interrupted:
            return found
        with suppress(TimeLimitError, NumericalError):
            # The smaller programme without them may prove more in the time.
            low, high = self._solved(loose, deadline, found.outer).outer
            if found.attained:
                return replace(found, outer=(min(low, found.lower), max(high, found.upper)))
            return replace(found, lower=low, upper=high, outer=(low, high))
        return found

    def _nearest(self, case: Case, fit: Fit, deadline: Deadline, *, refit: bool) -> Bounds:
        case = without_data(case, deadline)
        require_consistent(case, deadline)
        own = Deadline(min(_LONG_FIT if refit else _SHORT_FIT, 0.4 * deadline.remaining) + 1e-9)
        try:
            built = Built(case, self._objective, own)
            model, misfit, proved = fitted(case, built, own, int(self._options.seed))
        except (NumericalError, TimeLimitError, TooLargeError) as failure:
            variables = tuple(dict.fromkeys(name for table in case.tables for name in table.columns))
            raise IncompatibleDataError(
                f"the model cannot produce the data of {', '.join(variables)} (there is no refit, as "
                f"{str(failure).partition(';')[0]}); revise the model, or allow for sampling error with "
                "confidence (--confidence)",
                variables,
            ) from None
        if not refit:
            raise misfit.error()
        notes = [each.note() for m, each in fit.misfits.items() if set(m).isdisjoint(misfit.component)]
        notes += [misfit.note()] + ["That fit is the best found, and is not proved to be the best."] * (
            not proved
        )
        try:
            found = self._bounded(case, built, deadline, starts=[model])
        except InfeasibleError:
            raise NumericalError(
                "the refitted table could not be met accurately; use confidence instead"
            ) from None
        return replace(found, refitted=True, notes=(*notes, *found.notes))

    def _solved(self, case: Case, deadline: Deadline, limits: tuple[float, float] = _ANYTHING) -> Bounds:
        return self._bounded(case, Built(case, self._objective, deadline), deadline, limits=limits)

    def _bounded(self, case: Case, built: Built, deadline: Deadline, **known: Any) -> Bounds:
        options = self._options
        found = solve_programme(
            built.programme,
            built.objective,
            partial(built.witness, self._knowledge.refit or options.confidence is not None),
            deadline=deadline,
            method=options.method,
            seed=int(options.seed),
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
        return outer_only(found, reason)


def outer_only(found: Bounds, reason: str) -> Bounds:
    """For the bounds of a problem that has more models than the one that was asked."""
    return replace(
        found,
        lower=found.outer[0],
        upper=found.outer[1],
        attained=False,
        notes=(*found.notes, *[f"No model is given, as {reason}."] * (not found.identified)),
        _witnesses=no_witnesses(reason),
    )
