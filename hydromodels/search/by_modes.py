"""The search by modes, joined to a judge: the outline's own replay, or the exact model where that has more to say."""

from dataclasses import replace
from functools import partial

import pyomo.environ as pyo

from hydromodels.building import build_model
from hydromodels.case.traits import has_edges
from hydromodels.engine.base_model import base_model_of
from hydromodels.engine.run import Attempt, Run
from hydromodels.engine.session import Session
from hydromodels.engine.starts import adopt, adopt_replay
from hydromodels.formulations import BASE, MINLP, sampled_response
from hydromodels.judge.replay import Replay
from hydromodels.results.result import Later
from hydromodels.search.incumbent import Search
from hydromodels.search.operating_points import Operation, Outlined
from hydromodels.search.sequence import UnitSearch
from hydromodels.solvers.problem import Solution

_TINY = 60  # wheels times periods, up to which the exact model is so quick that it always has the last word
_STRAIGHT_PRICES = BASE.but(market=sampled_response)


def _exact_model(run: Run, replayed: Replay) -> pyo.Block:
    session = Session(run, build_model(run.case, MINLP))
    adopt_replay(session, replayed)
    return session.model


class ByModes:
    """`exact` is the model that the user holds or has extended, if any. A plain case is spared building it."""

    def __init__(self, run: Run, exact: Session | None) -> None:
        self.run, options = run, run.options.solver_options
        self.outline = base_model_of(exact, _STRAIGHT_PRICES) if exact else Session.of(run, _STRAIGHT_PRICES, options)
        self.model = Outlined(self.outline)
        self.is_tiny = sum(len(site.station.wheels) * len(site.flow) for site in self.model.sites) <= _TINY
        self.is_rough = not self.outline.is_exact or has_edges(run.case)  # its profit hangs on the last digits
        if exact is None and (self.is_tiny or self.is_rough):
            exact = Session.of(run, MINLP, options)
        self.judge, self.search = Search(run, exact or self.outline), UnitSearch(self.model, self._offer)

    @property
    def has_exact_model(self) -> bool:
        return self.judge.exact is not self.outline

    def load_the_best(self) -> None:
        """Where the outline is the judge, only the search knows its units' flows."""
        if not self.has_exact_model and self.search.best is not None:
            self.model.load(self.search.best)

    @property
    def true_outline(self) -> Session:
        return self.outline if self.outline.is_exact else base_model_of(self.judge.exact)

    def _offer(self, operation: Operation, found: Solution) -> float:
        self.model.load(operation)
        session = self.judge.exact
        x = operation.x if session is self.outline else adopt(session, self.outline)
        duals = None if found.duals is None else found.duals[: len(self.outline.problem.row_lower)]
        objective = session.problem.objective(session.problem.at(x))
        attempt = self.judge.offer(
            Solution("locally_optimal", x, objective, duals if session is self.outline else None)
        )
        if session is not self.outline and (self.is_rough or not self.judge.accepts(attempt)):
            attempt = max(attempt, self.judge.polish(x, self.run.clock), key=self.judge.merit_of)
        return self.judge.merit_of(attempt) - session.baseline

    def outcome(self, attempt: Attempt) -> Attempt:
        """With the exact model in place of the outline; it is built only if somebody asks for it."""
        if self.has_exact_model or attempt.replayed is None:
            return attempt
        return replace(attempt, model=Later(partial(_exact_model, self.run, attempt.replayed)))
