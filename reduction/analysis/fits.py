"""The fits in their order. Each is kept only if it beats the one before it, by the certificate's own figure."""

from dataclasses import replace

import numpy as np

from reduction.analysis.fitting import Fit
from reduction.analysis.linear import LinearAnalysis
from reduction.analysis.outcome import Outcome
from reduction.clustering.constraints import of_cells
from reduction.errors import NotApplicable
from reduction.networks.model import LinearModel, Model

FITS = ("weights", "blend", "outputs", "all")


class _Best:
    """The model of least error so far, and that error after each fit."""

    def __init__(self, analysis: LinearAnalysis[LinearModel], model: Model) -> None:
        self._analysis, self.model, self.error = analysis, model, analysis.judged_error(model)
        self.errors = {"weights": self.error}

    def offer(self, fit: str, model: Model) -> bool:
        """Whether it is taken."""
        if (error := self._analysis.judged_error(model)) < self.error:
            self.model, self.error = model, error
        self.errors[fit] = self.error
        return self.model is model


def fitted(analysis: LinearAnalysis[LinearModel], outcome: Outcome) -> Outcome:
    """With the ports of the context's fit."""
    context, full, plain = analysis.context, analysis.model, outcome.network
    cells = np.arange(plain.nodes) if outcome.partition is None else outcome.partition.assignment
    if len(cells) != full.nodes:
        raise NotApplicable("this method gives no cells, so there is nothing to fit; drop --fit")
    best, state_error = _Best(analysis, plain), None
    if best.error == np.inf:
        context.notes.append("Nothing was fitted: the error on these cells is infinite.")
    else:
        state_error = _improve(analysis, best, cells)
    details = {**outcome.details, "fit": context.fit, "fit_errors": best.errors, "state_error": state_error}
    if best.model is plain:
        return replace(outcome, details=details)
    return replace(outcome, network=best.model, h2_bound=None, hinf_bound=None, details=details, fitted=True)


def _improve(analysis: LinearAnalysis[LinearModel], best: _Best, cells: np.ndarray) -> float | None:
    """Offer each fit up to the context's. Returns how far the states then are from the cells' means."""
    context, start, lift = analysis.context, analysis.fit_start(best.model), analysis.lift(cells)
    fit, fits = Fit(analysis.model, start, context), FITS[: FITS.index(context.fit) + 1]
    if not fit.has_motion:
        context.notes.append("Nothing was fitted: the reduced network has no motion but its consensus.")
        return None
    if best.error <= start.accuracy:
        context.notes.append("Nothing was fitted: the error is already below what the fit can resolve.")
        return fit.state_error(lift)
    best.offer("blend", fit.blended(cells, _near(best.model, of_cells(analysis.groups, cells)), lift))
    if "outputs" in fits:
        restraint = _offer_read_outs(fit, best)
    if "all" in fits:
        if fit.sketched:
            context.notes.append(
                "The inputs are the projection's: a sketch of them is too little to fit them."
            )
        best.errors["all"] = before = best.error
        for model in fit.jointly(restraint):
            best.offer("all", model)
        if best.error < before:
            fit = Fit(analysis.model, analysis.fit_start(best.model), context)
    return fit.state_error(lift)


def _offer_read_outs(fit: Fit, best: _Best) -> float:
    """Returns the restraint that did best. Only a sketch can be fitted too closely, and then fresh probes tell."""
    chosen = 0.0
    for model, restraint in fit.read_outs(best.error):
        chosen = restraint if best.offer("outputs", model) or not chosen else chosen
        if not fit.sketched:
            break
    return chosen


def _near(reduced: Model, groups: np.ndarray) -> np.ndarray:
    """For each cell, itself and its neighbours with the same lasting motion."""
    linked = reduced.L.toarray() != 0
    return (linked | linked.T | np.eye(len(groups), dtype=bool)) & (groups[:, None] == groups)
