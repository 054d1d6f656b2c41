"""Warm starts: a large bank's fit is carried on from its last full one, with the hypotheses that were chosen there.

Such an update fits every parameter anew, and keeps the earlier findings and the doubt that they left. It is given up
for a full fit if either end of the window has moved far, if the data fit worse than they did, or if a tube has changed.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..inputs import Array
from . import effects
from .fit import FitState, minimise
from .hypotheses import ModelChoice
from .parameters import Column, Tie
from .problem import Problem

FEWEST_TUBES = 24
"""A smaller bank is quick to fit in full, and then its result does not depend on when earlier fits were made."""
_MOST_SHIFT = 0.25  # of the window's length, at either end
_MOST_WORSE = 1.1  # times the median tube's reduced χ²
_MOST_MOVED = 0.1  # of a tube's h or flow, or of the median tube's if that is more
_MOST_LEFT = 2.0  # beyond what all tubes share, in standard deviations of the noise alone
_LINEAR_STEPS, _MOST_STEPS = 4, 6


class WarmStart:
    """The last full fit of one run of data."""

    def __init__(self) -> None:
        self._known: tuple[ModelChoice | None, tuple[float, float]] = None, (-np.inf, -np.inf)
        """The fit and the span of its data. They change together, as an abandoned fit may still be running."""

    def fitted(
        self, span_s: tuple[float, float], start: Callable[[FitState], FitState | None], full: Callable[[], ModelChoice]
    ) -> ModelChoice:
        """The fit of the data between two times: an update if one will do, or else the `full` one.

        `start` gives the earlier fit's state on the present data, or None if those are of another kind.
        """
        earlier, earlier_span_s = self._known
        if earlier and _continues(earlier_span_s, span_s):
            with suppress(np.linalg.LinAlgError):
                if updated := _updated(earlier, start):
                    return updated
        state = (selection := full()).state
        sound = len(state.x) >= FEWEST_TUBES and np.median(state.excess) < effects.SUSPECT
        self._known = selection if sound else None, span_s
        return selection


def inherited(earlier: FitState, fresh: Problem, x: Array) -> FitState | None:
    """The state with an `earlier` fit's parameters and choices, and the method's own columns of a `fresh` problem.

    Those enter nearly linearly, and are solved for from their start in `x`. None if other tubes are seen.
    """
    before, columns = earlier.problem, len(Column)
    if not np.array_equal(before.visible, fresh.visible):
        return None

    def merged(old: Array, new: Array) -> Array:
        return np.concatenate([old[..., :columns], new[..., columns:]], axis=-1)

    names, x = ("ties", "centre", "spread", "low", "high", "stride"), merged(effects.layered(earlier), x)
    drive = replace(fresh.model.drive, time_scale_s=before.model.drive.time_scale_s)
    model = replace(fresh.model, bank=before.model.bank, drive=drive, reference_rate=before.model.reference_rate)
    model = model.fed_throughout(x)
    tables = {name: merged(getattr(before, name), getattr(fresh, name)) for name in names}
    problem = replace(before, model=model, seen=fresh.seen, **tables)
    field, own = model.solve(x, earlier.field), merged(0 * before.ties, fresh.ties)
    for _ in range(_LINEAR_STEPS if np.any(own != Tie.FIXED) else 0):
        linear = FitState(replace(problem, ties=own), x, field=field).linearised(np.ones(len(x)))
        x = x + linear.step
        if linear.fall < problem.freedom.sum():
            break
    return FitState(problem, x, field=field)


def _continues(before_s: tuple[float, float], now_s: tuple[float, float]) -> bool:
    """Whether a window holds later data, and is otherwise much the same. That of a new step begins elsewhere."""
    most_s = _MOST_SHIFT * (now_s[1] - now_s[0])
    return abs(now_s[0] - before_s[0]) <= most_s and 0 < now_s[1] - before_s[1] <= most_s


def _updated(full: ModelChoice, start: Callable[[FitState], FitState | None]) -> ModelChoice | None:
    if not (first := start(full.state)):
        return None
    state = minimise(first.problem, first, most=_MOST_STEPS, nearby=first)
    x, model = effects.layered(state), state.problem.model.fed(state.x, state.field)
    if model is not state.problem.model or not np.array_equal(x, state.x):
        state = minimise(replace(state.problem, model=model), x, state.field, _MOST_STEPS, nearby=first)
    if not _is_alike(full.state, state):
        return None
    # The descent may stop where it began, so what it leaves of the way to the optimum counts as doubt.
    linear = state.linearised()
    left = state.reported_change(linear.step)
    uneven = left - np.median(left, axis=0)
    if state.converged or np.all(uneven**2 <= _MOST_LEFT**2 * state.reported_variance(linear.covariance)):
        return replace(full, state=state, doubt=full.doubt + left**2)
    return None


def _is_alike(before: FitState, now: FitState) -> bool:
    """Whether nothing suggests that the hypotheses would now fare differently."""
    misfit, earlier = (np.median((each.squares / each.problem.freedom)[now.problem.visible]) for each in (now, before))
    values, were = np.exp(now.reported), np.exp(before.reported)
    return bool(
        misfit <= _MOST_WORSE * max(earlier, 1.0)
        and np.all(now.excess < before.excess * _MOST_WORSE + effects.SUSPECT)
        and np.all(np.abs(values - were) <= _MOST_MOVED * np.maximum(were, np.median(were, axis=0)))
    )
