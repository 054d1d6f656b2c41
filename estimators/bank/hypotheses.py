"""Bayesian model selection for the bank's fit: each optional effect is a named hypothesis, judged by posterior odds.

A hypothesis is kept if it is more probable than not, given the data. In the Laplace approximation,

    log odds = log prior odds + (fall of the cost) / 2 - log(prior volume / posterior volume),

where the cost is χ² with the prior, and the last term (Occam's factor) is over the parameters that it adds.
Whichever side loses, its tempered probability times the square of the shift that it would cause is added to the
variance of each tube's log h and log ṁc. That added variance is called `doubt`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..inputs import Array
from .fit import FitState, minimise, refit
from .parameters import Tie
from .problem import Problem

_HOPELESS = -3.0
"""Log odds, from the linearised problem, below which a full fit is not tried."""
_TRIAL_STEPS = 12
_LARGEST_LOG_ODDS, _TEMPERING = 200.0, 0.6
_SHARPEST = 1e-14  # posterior variance over prior variance


@dataclass(frozen=True)
class Candidate:
    """An alternative model: the `problem` to fit, and the boolean mask of the `tubes` that it concerns.

    `x` is its starting point as [tube, column], by default the present parameters. `prior` is its prior probability,
    for the bank or for each tube. `added` holds the `Column`s that it frees.

    If none of those reaches `least`, in the column's own unit, they only mend the model's own small errors, and the
    fall of χ² counts for nothing. `allowance` is subtracted from that fall.
    """

    problem: Problem
    tubes: Array
    prior: Array | float
    x: Array | None = None
    added: tuple[int, ...] = ()
    least: float = -np.inf
    allowance: float = 0.0


@dataclass(frozen=True)
class Hypothesis:
    """An effect that a bank may or may not have. `propose` gives None where there is no reason to try it.

    With `per_tube` it is decided for each tube on its own. With `budgeted`, the doubt that it leaves is counted
    elsewhere, such as in the rig's tolerances, and not here.
    """

    name: str
    propose: Callable[[FitState], Candidate | None]
    per_tube: bool = False
    budgeted: bool = False


@dataclass(frozen=True)
class Finding:
    """How a hypothesis fared: the indices of the tubes that it was `tried` on and `kept` for, and the evidence.

    `fall` is the decrease of χ² with the prior, predicted by the linearised problem if no full fit was made.
    `log_odds` is a natural logarithm. For a hypothesis per tube, both are those of its best tube.
    """

    name: str
    tried: tuple[int, ...]
    kept: tuple[int, ...]
    fall: float
    log_odds: float


@dataclass(frozen=True)
class ModelChoice:
    """The state of model selection: the fit so far, and the findings on the hypotheses that were tried.

    `doubt` is the variance that those choices add to `FitState.reported`, as [tube, 2]: of log h and of log ṁc.
    """

    state: FitState
    findings: tuple[Finding, ...] = ()
    doubt: Array | float = 0.0

    @property
    def price(self) -> float:
        """The complexity penalty of the kept hypotheses, 0 or less: their log odds less half their fall of χ²."""
        return sum(min(each.log_odds - each.fall / 2, 0.0) for each in self.findings if each.kept)

    def moved_to(self, state: FitState) -> "ModelChoice":
        """The same choices, fitted again."""
        return replace(self, state=state)


def consider(selection: ModelChoice, hypotheses: Iterable[Hypothesis]) -> ModelChoice:
    """Try each hypothesis in turn on the fit that the earlier ones left."""
    for hypothesis in hypotheses:
        if (proposal := hypothesis.propose(selection.state)) is not None and proposal.tubes.any():
            if not proposal.added or proposal.x is not None:
                selection = _fitted(selection, hypothesis, proposal, None)
            elif (screened := _Screened(selection.state, hypothesis, proposal)).promise > _HOPELESS:
                selection = _fitted(selection, hypothesis, proposal, screened.trial)
            else:
                selection = screened.passed_over(selection)
    return selection


def consider_best_first(selection: ModelChoice, hypotheses: Iterable[Hypothesis], allowance: float) -> ModelChoice:
    """Forward selection among hypotheses that add parameters for the bank, and can stand in for each other.

    The one that promises most in the linearised problem is tried, and the rest are then ranked anew. The first
    `allowance` of the fall of χ² is put down to the model's own errors, until one of them has been kept.
    """
    left = list(hypotheses)
    while True:
        screened = _screened(selection.state, left, allowance)
        best = max(screened, key=lambda each: each.promise, default=None)
        if best is None or best.promise <= 0:
            for each in screened:
                selection = each.passed_over(selection)
            return selection
        left.remove(best.hypothesis)
        selection = _fitted(selection, best.hypothesis, best.evidence.proposal, best.trial)
        allowance *= not selection.findings[-1].kept


def screen(selection: ModelChoice, hypotheses: Iterable[Hypothesis], allowance: float) -> tuple[ModelChoice, bool]:
    """Judge each hypothesis alone in the linearised problem, with no fit, and say whether any is favoured.

    If one is, they leave no doubt, as the caller is to fit them all.
    """
    screened = _screened(selection.state, hypotheses, allowance)
    shown, judged = any(each.promise > 0 for each in screened), selection
    for each in screened:
        judged = each.passed_over(judged)
    return replace(judged, doubt=selection.doubt) if shown else judged, shown


def _screened(state: FitState, hypotheses: Iterable[Hypothesis], allowance: float) -> list["_Screened"]:
    offers = ((each, each.propose(state)) for each in hypotheses)
    return [
        _Screened(state, each, replace(offer, allowance=allowance))
        for each, offer in offers
        if offer and offer.tubes.any()
    ]


def decide(name: str, plain: ModelChoice, rival: ModelChoice, prior: float, tubes: Array) -> ModelChoice:
    """The more probable of two finished fits. `rival` has the hypothesis, of probability `prior`, for mask `tubes`."""
    fall = np.full(len(tubes), plain.state.cost - rival.state.cost)
    log_odds = _logit(prior) + fall / 2 + rival.price - plain.price
    winner = rival if log_odds[0] > 0 else plain
    doubt = _losing_weight(log_odds)[:, None] * (rival.state.reported - plain.state.reported) ** 2
    finding = _finding(name, tubes, fall, log_odds)
    return ModelChoice(winner.state, (finding, *winner.findings), winner.doubt + doubt)


class _Screened:
    """A proposal judged in the linearised problem. `promise` is the best of its log odds."""

    def __init__(self, state: FitState, hypothesis: Hypothesis, proposal: Candidate) -> None:
        self.hypothesis = hypothesis
        same = proposal.problem.model is state.problem.model
        self.trial = state.under(proposal.problem) if same else FitState(proposal.problem, state.x)
        self.evidence = _Evidence(self.trial, proposal, hypothesis.per_tube)
        self.promise = float(np.max(self.evidence.log_odds(self.evidence.promised_fall)[proposal.tubes]))

    def passed_over(self, selection: ModelChoice) -> ModelChoice:
        shift = self.trial.reported_change(self.evidence.linear.step)
        return _recorded(selection, self.hypothesis, self.evidence, self.evidence.promised_fall, shift)


def _fitted(selection: ModelChoice, hypothesis: Hypothesis, proposal: Candidate, start: FitState | None) -> ModelChoice:
    """Fit a proposal, and keep it where the rule says so."""
    state = selection.state
    if start:
        trial = minimise(proposal.problem, start, most=_TRIAL_STEPS)
    else:
        trial = refit(state, proposal.problem, proposal.x, _TRIAL_STEPS)
    fall = np.full(len(state.x), state.cost - trial.cost)
    if hypothesis.per_tube:
        fall = _by_nearest(state.own_costs - trial.own_costs, proposal.tubes, state.problem.model.joined)
    evidence = _Evidence(trial, proposal, hypothesis.per_tube)
    kept = proposal.tubes & (evidence.log_odds(fall) > 0)
    selection = _recorded(selection, hypothesis, evidence, fall, trial.reported - state.reported)
    if not kept.any():
        return selection
    if np.array_equal(kept, proposal.tubes):
        return selection.moved_to(trial)
    return selection.moved_to(refit(trial, *_merged(state, trial, kept)))


class _Evidence:
    """The terms of the Laplace approximation for the parameters that a proposal adds, for each tube.

    `occam` is log(prior volume / posterior volume). `blur`, 1 or more, is the variance inflation from errors of the
    measured drive, and not optical blur. `variance[tube, 2]` is what the new parameters add to log h and log ṁc.
    """

    def __init__(self, trial: FitState, proposal: Candidate, per_tube: bool) -> None:
        self.proposal, tubes, problem = proposal, len(trial.x), trial.problem
        self.occam, self.blur, self.variance = np.zeros(tubes), np.ones(tubes), np.zeros((tubes, 2))
        self._counts, self.promised_fall = True, np.zeros(tubes)
        """The fall of the cost in the linearised problem."""
        if not proposal.added:
            return
        self.linear = trial.linearised()
        self._counts = (trial.x + self.linear.step)[:, proposal.added].max() >= proposal.least
        covariance = self.linear.covariance
        # Errors of the drive can look like an effect, and the residuals do not show them.
        unseen = trial.drive_covariance(covariance, trial.weights)
        spreads, steps = np.ones((2, problem.size + 1))
        spreads[problem.slots], steps[problem.slots] = problem.spread, self.linear.step
        groups = np.flatnonzero(proposal.tubes)[:, None] if per_tube else [np.flatnonzero(proposal.tubes)]
        for group in groups:
            slots, rows = np.unique(problem.slots[group][:, proposal.added]), group if per_tube else slice(None)
            block, scale = np.ix_(slots, slots), np.outer(spreads[slots], spreads[slots])
            sizes, directions = np.linalg.eigh(covariance[block] / scale)
            sizes = np.clip(sizes, _SHARPEST, 1.0)
            whitening = directions / np.sqrt(sizes) / spreads[slots, None]
            self.occam[rows] = -np.log(sizes).sum() / 2
            noise = whitening.T @ (covariance + unseen)[block] @ whitening
            pull = steps[slots] @ whitening
            self.promised_fall[rows] = pull @ pull
            self.blur[rows] = max(pull @ noise @ pull / (pull @ pull + 1e-300), 1.0)
            self.variance += np.sum((trial.reported_by(covariance[:, slots] @ whitening)) ** 2, axis=-1)

    def log_odds(self, fall: Array) -> Array:
        """Each tube's log posterior odds of the proposal, for this fall of the cost."""
        return (
            _logit(self.proposal.prior) + self._counts * (fall - self.proposal.allowance) / (2 * self.blur) - self.occam
        )


def _recorded(
    selection: ModelChoice, hypothesis: Hypothesis, evidence: _Evidence, fall: Array, shift: Array
) -> ModelChoice:
    tubes, log_odds = evidence.proposal.tubes, evidence.log_odds(fall)
    if hypothesis.per_tube:  # A tube's neighbours move with it.
        log_odds = log_odds[_nearest(tubes)]
    # A fit that keeps the new parameters has their variance already.
    squares = shift**2 + evidence.variance * (log_odds <= 0)[:, None]
    doubt = 0.0 if hypothesis.budgeted else _losing_weight(log_odds)[:, None] * squares
    finding = _finding(hypothesis.name, tubes, fall, log_odds)
    return ModelChoice(selection.state, (*selection.findings, finding), selection.doubt + doubt)


def _finding(name: str, tubes: Array, fall: Array, log_odds: Array) -> Finding:
    tried = np.flatnonzero(tubes)
    best = tried[np.argmax(log_odds[tried])]
    kept = tried[log_odds[tried] > 0]
    return Finding(name, tuple(tried.tolist()), tuple(kept.tolist()), float(fall[best]), float(log_odds[best]))


def _merged(state: FitState, trial: FitState, kept: Array) -> tuple[Problem, Array]:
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
    """The probability of the losing side at tempered log odds, as real residuals are never quite white noise."""
    return 1 / (1 + np.exp(np.minimum(np.abs(log_odds), _LARGEST_LOG_ODDS) * _TEMPERING))
