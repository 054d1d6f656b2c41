"""Model selection: every optional effect is a named hypothesis, and one rule decides on all of them.

A hypothesis is kept if it is more probable than not, given the data. In the Laplace approximation,

    log odds = log prior odds + (fall of the cost) / 2 - Σ log(prior σ / posterior σ),

where the cost is χ² with the prior, and the sum (Occam's factor) is over the parameters that it adds. Whichever side
loses, its weight times the square of the shift that it would cause goes into the uncertainty.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..inputs import Array
from .fit import State, minimise, refit
from .parameters import Column, Tie
from .problem import Problem

_HOPELESS = -3.0
"""Log odds, from the linearised problem, below which a full fit is not tried."""
_TRIAL_STEPS = 12
_LARGEST_LOG_ODDS = 200.0


@dataclass(frozen=True)
class Proposal:
    """Another problem to fit for some `tubes`, from `x` if not from the present parameters.

    `prior` is its probability before the data speak, for the bank or for each tube. `added` names its new parameters.
    """

    problem: Problem
    tubes: Array
    prior: Array | float
    x: Array | None = None
    added: tuple[Column, ...] = ()


@dataclass(frozen=True)
class Hypothesis:
    """An effect that a bank may or may not have. `propose` gives None where there is no reason to try it.

    With `per_tube` it is decided for each tube on its own. With `budgeted`, the doubt that it leaves belongs to the
    rig's tolerances and not to the fit's uncertainty.
    """

    name: str
    propose: Callable[[State], Proposal | None]
    per_tube: bool = False
    budgeted: bool = False


@dataclass(frozen=True)
class Finding:
    """How a hypothesis fared: the indices of the tubes that it was `tried` on and `kept` for, and the evidence.

    `fall` is that of the cost, and `log_odds` are natural. For a hypothesis per tube they are those of its best tube.
    """

    name: str
    tried: tuple[int, ...]
    kept: tuple[int, ...]
    fall: float
    log_odds: float


@dataclass(frozen=True)
class Selection:
    """The fit so far, what was tried on the way, and the variance that those choices add to `State.reported`."""

    state: State
    findings: tuple[Finding, ...] = ()
    doubt: Array | float = 0.0

    def moved_to(self, state: State) -> "Selection":
        """The same choices, fitted again."""
        return replace(self, state=state)


def consider(selection: Selection, hypotheses: Iterable[Hypothesis]) -> Selection:
    """Try each hypothesis in turn on the fit that the earlier ones left."""
    for hypothesis in hypotheses:
        if (proposal := hypothesis.propose(selection.state)) is not None and proposal.tubes.any():
            selection = _tested(selection, hypothesis, proposal)
    return selection


def decide(name: str, plain: Selection, rival: Selection, prior: float, tubes: Array) -> Selection:
    """The more probable of two finished fits, where `rival` has the hypothesis for `tubes`."""
    fall = np.full(len(tubes), plain.state.cost - rival.state.cost)
    log_odds = _logit(prior) + fall / 2
    winner = rival if log_odds[0] > 0 else plain
    doubt = _losing_weight(log_odds)[:, None] * (rival.state.reported - plain.state.reported) ** 2
    finding = _finding(name, tubes, fall, log_odds)
    return Selection(winner.state, (finding, *winner.findings), winner.doubt + doubt)


def _tested(selection: Selection, hypothesis: Hypothesis, proposal: Proposal) -> Selection:
    state = selection.state
    if proposal.added and proposal.x is None:
        trial = state.under(proposal.problem)
        evidence = _Evidence(trial, proposal)
        fall = evidence.promised_fall(hypothesis.per_tube)
        shift = trial.reported_change(evidence.linear.step)
        if not np.any(evidence.log_odds(fall)[proposal.tubes] > _HOPELESS):
            return _recorded(selection, hypothesis, evidence, fall, shift)
        trial = minimise(proposal.problem, trial, most=_TRIAL_STEPS)
    else:
        trial = refit(state, proposal.problem, proposal.x, _TRIAL_STEPS)
    fall = np.full(len(state.x), state.cost - trial.cost)
    if hypothesis.per_tube:
        fall = _by_nearest(state.own_costs - trial.own_costs, proposal.tubes, state.problem.model.joined)
    evidence = _Evidence(trial, proposal)
    kept = proposal.tubes & (evidence.log_odds(fall) > 0)
    selection = _recorded(selection, hypothesis, evidence, fall, trial.reported - state.reported)
    if not kept.any():
        return selection
    if np.array_equal(kept, proposal.tubes):
        return selection.moved_to(trial if trial.converged else refit(trial, trial.problem))
    return selection.moved_to(refit(trial, *_merged(state, trial, kept)))


class _Evidence:
    """What the data say of the parameters that a proposal adds, for each tube."""

    def __init__(self, trial: State, proposal: Proposal) -> None:
        self.proposal, self._trial = proposal, trial
        tubes, problem = len(trial.x), trial.problem
        self.occam, self.blur, self.variance = np.zeros(tubes), np.ones(tubes), np.zeros((tubes, 2))
        if not proposal.added:
            return
        self.linear = trial.linearised()
        covariance = self.linear.covariance
        # Errors of the drive can look like an effect, and the residuals do not show them.
        unseen = np.diag(trial.drive_covariance(covariance, trial.weights))
        for column in proposal.added:
            slots = np.where(proposal.tubes, problem.slots[:, column], problem.slots[np.argmax(proposal.tubes), column])
            variances = np.maximum(np.diag(covariance)[slots], 1e-300)
            self.occam += np.maximum(np.log(problem.spread[:, column] / np.sqrt(variances)), 0)
            self.blur = np.maximum(self.blur, 1 + unseen[slots] / variances)
            distinct = np.unique(slots)
            shares = (trial.reported_slopes @ covariance[:, distinct]) ** 2 / np.diag(covariance)[distinct]
            self.variance += shares.sum(axis=-1)

    def promised_fall(self, per_tube: bool) -> Array:
        """The fall of the cost in the linearised problem."""
        problem, variances = self._trial.problem, np.diag(self.linear.covariance)
        added = list(self.proposal.added)
        falls = np.sum(self.linear.step[:, added] ** 2 / (problem.scattered(variances)[:, added] + 1e-300), axis=1)
        return falls if per_tube else np.full(len(falls), falls.max())

    def log_odds(self, fall: Array) -> Array:
        """The rule."""
        return _logit(self.proposal.prior) + fall / (2 * self.blur) - self.occam


def _recorded(
    selection: Selection, hypothesis: Hypothesis, evidence: _Evidence, fall: Array, shift: Array
) -> Selection:
    tubes, log_odds = evidence.proposal.tubes, evidence.log_odds(fall)
    if hypothesis.per_tube:  # A tube's neighbours move with it.
        log_odds = log_odds[_nearest(tubes)]
    # A fit that keeps the new parameters has their variance already.
    squares = shift**2 + evidence.variance * (log_odds <= 0)[:, None]
    doubt = 0.0 if hypothesis.budgeted else _losing_weight(log_odds)[:, None] * squares
    finding = _finding(hypothesis.name, tubes, fall, log_odds)
    return Selection(selection.state, (*selection.findings, finding), selection.doubt + doubt)


def _finding(name: str, tubes: Array, fall: Array, log_odds: Array) -> Finding:
    tried = np.flatnonzero(tubes)
    best = tried[np.argmax(log_odds[tried])]
    kept = tried[log_odds[tried] > 0]
    return Finding(name, tuple(tried.tolist()), tuple(kept.tolist()), float(fall[best]), float(log_odds[best]))


def _merged(state: State, trial: State, kept: Array) -> tuple[Problem, Array]:
    """The trial's rows for the tubes that keep a hypothesis, and the earlier rows for the rest."""
    rows, before, after = kept[:, None], state.problem, trial.problem
    ties, spread = np.where(rows, after.ties, before.ties), np.where(rows, after.spread, before.spread)
    x = np.where(rows | ((ties == Tie.SHARED) & (after.ties == Tie.SHARED)), trial.x, state.x)
    return replace(before, ties=ties, spread=spread, centre=np.where(rows, after.centre, before.centre)), x


def _nearest(tubes: Array) -> Array:
    """For each tube, the index of the nearest of `tubes`."""
    among = np.flatnonzero(tubes)
    return among[np.argmin(np.abs(np.arange(len(tubes))[:, None] - among), axis=1)]


def _by_nearest(falls: Array, tubes: Array, joined: bool) -> Array:
    """Each of `tubes`' own fall. Between fins much of the evidence lies in the neighbours, so theirs count too."""
    return np.bincount(_nearest(tubes), falls, len(tubes)) if joined else falls


def _logit(probability: Array | float) -> Array:
    return np.log(probability) - np.log1p(-np.asarray(probability))


def _losing_weight(log_odds: Array) -> Array:
    """The probability of the losing side at half the log odds, as real residuals are never quite white noise."""
    return 1 / (1 + np.exp(np.minimum(np.abs(log_odds), _LARGEST_LOG_ODDS) / 2))
