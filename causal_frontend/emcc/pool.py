"""The runs on one component so far, and what to do when none reproduces its data."""

import logging
from functools import cached_property

import numpy as np

from causal_frontend.data.factorisation import cells_of
from causal_frontend.emcc.fitting import Fitter
from causal_frontend.errors import FitNotFoundError
from causal_frontend.identification.factors import MOST_CELLS, ROUNDING, Factors
from causal_frontend.knowledge.fit import Misfit, misfit_of, pinned
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.graph import Graph
from credalnet import InputError, NumericalError, TimeLimitError
from credalnet.backend import Batch, Constraints, Deadline, Floats

_progress = logging.getLogger("credalnet.progress.emcc")
_ROUNDING = 2e-7  # weights typed to seven digits can miss an equality by this much
_SAME_LIKELIHOOD = 1e-7  # for each individual
_CHUNK, _STARTS = 16, 96


class NoModelError(NumericalError):
    """The runs could not reach every model, so their failure says nothing about the data."""


class Pool:
    def __init__(self, fitter: Fitter, graph: Graph) -> None:
        self._graph = graph
        self.fitter, self.family = fitter, fitter.family
        self.component, self.constraints = (
            fitter.component,
            fitter.constraints,
        )  # of the best fit, after a refit
        self.points: Floats = np.zeros((0, self.family.size))
        self.accepted = np.zeros(0, dtype=bool)
        self.note: str | None = None  # on the refit, if there was one
        self.confirmed = True  # every run reached its local maximum, and more than one the best

    def add(self, batch: Batch) -> None:
        self.points = np.vstack([self.points, batch.points])
        self.accepted = np.append(self.accepted, batch.accepted)

    @cached_property
    def refuted(self) -> bool:
        """Whether the frequencies break an equality that the separate causes imply."""
        component = self.fitter.component
        if cells_of(component.members, self._graph, component.sizes) > MOST_CELLS:
            return False
        return Factors(component, self._graph, Deadline(None)).disagreement > ROUNDING

    @property
    def hopeless(self) -> bool:
        """No run can fit, and there are enough of them to start the search for the best fit from."""
        enough = len(self.points) >= min(
            _STARTS if self.family.complete else _CHUNK, max(2, 16 * self.fitter.affordable)
        )
        return enough and not self.accepted.any() and self.refuted

    def settle(self, knowledge: Knowledge, deadline: Deadline, *, refit: bool) -> None:
        """Leaves at least one accepted run, with `refit` by taking the best fit for the data, or raises."""
        if self.accepted.any():
            return
        likelihoods = self._maximised(deadline)
        best = likelihoods.max()
        if best == -np.inf:
            self._require_reach()
            raise FitNotFoundError(
                f"{self._failure()}, or even made every observation possible under the assumptions; this is "
                "no proof that the model cannot; try more runs, or revise the model",
                self.component.members,
            )
        (near,) = np.nonzero(likelihoods >= best - _SAME_LIKELIHOOD)
        self._accept(near, deadline)
        if self.accepted.any():
            return
        if not self.refuted:  # a fit that was cut short says nothing about the data
            deadline.check("looking for the likeliest model")
        fitter, leader = self.fitter, likelihoods.argmax()
        fitted = self.family.rows(fitter.cells).values(self.points[[leader]])[0, : len(fitter.cells)]
        misfit = misfit_of(self.component, fitted, knowledge.states)
        if misfit.largest > _ROUNDING:
            if not refit:
                self._require_reach()
                raise self._error(misfit)
            self._require_unlinked(knowledge)
            self.confirmed &= len(near) > 1
            self.note = (
                f"Refitted: {self._failure()}, which were moved by up to {misfit.largest:.2g} to the "
                f"likeliest fit found (reached by {len(near):,}, but not proved the best); "
                f"{misfit.judgement()}."
            )
        seen = [fitter.cells[cell] for cell in fitter.observed]
        self.component = pinned(self.component, seen, fitted[fitter.observed])
        self.constraints = Constraints(self.family, self.component.assumptions + self.component.data)
        self._accept(near, deadline)

    def _maximised(self, deadline: Deadline) -> Floats:
        """Takes the runs to their local maxima, as far as time allows."""
        likelihoods, share = np.full(len(self.points), -np.inf), deadline.share(0.4)
        chunk = min(_CHUNK, max(1, self.fitter.affordable))
        for start in range(0, len(self.points), chunk):
            _progress.info("EMCC: best fit of %s, %d of %d runs", self.component, start, len(self.points))
            runs = slice(start, start + chunk)
            try:
                self.points[runs], likelihoods[runs] = self.fitter.likelihood.maximised(
                    self.points[runs], share if start else deadline
                )
            except TimeLimitError:
                if not start:
                    raise
                self.confirmed = False
                break
        return likelihoods

    def _accept(self, runs: np.ndarray, deadline: Deadline) -> None:
        points, accepted = self.constraints.restored(self.points[runs], deadline)
        self.points[runs[accepted]], self.accepted[runs] = points[accepted], accepted

    def _require_reach(self) -> None:
        if not (self.family.complete or self.refuted):
            raise NoModelError(self._failure())

    def _failure(self) -> str:
        count = len(self.points)
        runs = "the one EMCC run did not reach" if count == 1 else f"none of {count:,} EMCC runs reached"
        cut = "" if self.family.complete else ", with fewer hidden states than a model may have"
        return f"{runs} the maximum likelihood of the frequencies of {self.component}{cut}"

    def _error(self, misfit: Misfit) -> FitNotFoundError:
        message = (
            f"{self._failure()}, which suggests, but does not prove, that the model cannot produce them: "
            f"{'; '.join(misfit.worst)}; {misfit.judgement()}; revise the model, try more runs, or bound "
            "under the best fit with on_incompatible='nearest' (--on-incompatible nearest)"
        )
        return FitNotFoundError(message, misfit.component, misfit.statistic, misfit.p_value)

    def _require_unlinked(self, knowledge: Knowledge) -> None:
        if any(self.component.members in link.components for link in knowledge.components.links):
            raise InputError(
                f"{self._failure()}, and EMCC cannot refit them, as an experiment or an assumption ties "
                "them to other components; record more columns, or drop the assumption"
            )
