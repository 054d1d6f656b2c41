"""Reduces the profiles' history to a few components a bin, with their noise, and free of offsets, steps and drift."""

import math

import numpy as np

from ..bank.noise import coherence, is_above_chance, persistence, span, without
from ..inputs import Array, UnusableError
from ..lockin.series import Bins
from .courses import PowerCourses
from .inlet import Inlet, inlet_for
from .observations import Projections
from .snapshot import TOO_FEW_FRAMES

CHANGED = "the temperatures no longer follow the heating as they did: check the pump and the inlet temperature"
TRANSIENT_TIME_SCALE_S = 8.0
"""Stands in for the period where a clock offset is searched for before the steady state."""
_MOST_COMPONENTS, _WEAKEST_COMPONENT, _LEAST_ROOM = 10, 4e-4, 6
_WEAKEST_INLET_COMPONENT = 0.01
_MOST_STEPS = 6
MODEL_FLOOR, FINS_FLOOR = 3e-4, 1.3e-3
"""The model's own error in one bin, as a fraction of the signal there: of a wall, and of one seen with its fins."""
_UNSETTLED_FLOOR, _ALIKE = 1e-3, 0.6
"""Its further error for a part that was not at rest, and the share of that variance which is alike in all tubes."""
_PERIODS_A_DEGREE, _HIGHEST_DEGREE = 1.5, 8
_SETTLING_RATES, _SETTLED = np.array([1.0, 2.5, 6.0, 15.0]), 8  # multiples of ω; time constants
_DRIFTS_AFTER_S = 30
_SURELY_BEFORE_S = 0.05
_SUDDEN, _STEP_EXPLAINS, _STEP_SIGNIFICANCE, _SMALLEST_STEP = 0.3, 0.25, 40, 0.003
_LEAST_SEEN = 0.75
"""The share of the times at which a bin must have been seen."""
_WILD_RATIO, _WILD_SIGNAL, _MOST_WILD = 4, 0.01, 0.15
_CHANGED_NOISE, _CHANGED_SHARE = 10.0, 0.01  # times the usual variance; of the tube's signal
_ASTRAY_SIGMAS, _ASTRAY_SHARE = 6, 0.6
_TEXTURE_SIGNAL, _TEXTURE_BINS = 20, 12
_NOISY_SIGMAS = 6


def _nuisance(power: PowerCourses, bins: Bins, steps: list[float], offset_s: float, drifts: bool) -> Array:
    """What the model does not try to explain: offsets, drift, and in the steady state a start long past."""
    times = bins.times_s
    span_s = times[-1] - times[0]
    columns = [bins.segments[:, None] == np.unique(bins.segments), times[:, None] >= np.array(steps)]
    if power.regime == "steady" and power.frequency_hz:
        degree = min(1 + int(span_s * power.frequency_hz / _PERIODS_A_DEGREE), _HIGHEST_DEGREE)
        rates = 2 * np.pi * power.frequency_hz * _SETTLING_RATES
        rates = rates[rates * (times[0] + offset_s - power.onset_s) < _SETTLED]
        columns.append(np.exp(-rates * (times[:, None] - times[0])))
    else:
        degree = int(span_s > _DRIFTS_AFTER_S or drifts)
    columns.append(np.polynomial.legendre.legvander(2 * (times - times[0]) / span_s - 1, degree)[:, 1:])
    return span(np.column_stack(columns) * np.sqrt(bins.counts)[:, None], 1e-6)


def _inlet(power: PowerCourses, bins: Bins, level: Array, offset_s: float, suspected: bool) -> Inlet | None:
    if power.regime == "steady":
        return None
    return inlet_for(bins, level, bins.times_s + offset_s < power.onset_s - _SURELY_BEFORE_S, suspected)


def bank_mean(bins: Bins) -> Array:
    """The bank's mean temperature, over the bins that are hardly ever missing."""
    missing = np.isnan(bins.values)
    if not missing.any():
        return bins.values.mean(axis=1)
    gaps = missing.sum(axis=0)
    values = bins.values[:, gaps <= np.quantile(gaps, 0.25)]
    if np.isnan(values).all():
        raise UnusableError("no pixel of any region is usable")
    seen = np.isfinite(values)
    return np.nansum(values, axis=1) / np.maximum(seen.sum(axis=1), 1)


def rough_offset(power: PowerCourses, bins: Bins) -> float:
    """The smallest clock offset at which one lag explains the bank's mean temperature about as well as at any."""
    level = bank_mean(bins)
    reach = (power.period_s or TRANSIENT_TIME_SCALE_S) / 4
    offsets = reach * np.array([0, *(sign * size for size in np.geomspace(0.015, 1, 12) for sign in (1, -1))])
    root = np.sqrt(bins.counts)
    if (inlet := _inlet(power, bins, level, 0.0, False)) and inlet.unsettled:
        return 0.0  # No one lag explains such a bank.
    nuisance = _nuisance(power, bins, [], 0.0, bool(inlet and inlet.drifts))
    level = without(nuisance, level * root)
    left = np.empty(len(offsets))
    for number, offset in enumerate(offsets):
        lags = without(nuisance, power.lags_at(bins, offset) * root[:, None])
        left[number] = level @ level - np.max(np.maximum(level @ lags, 0) ** 2 / (np.sum(lags**2, axis=0) + 1e-300))
    return float(offsets[np.argmax(left <= 1.5 * left.min() + 0.01 * (level @ level))])


def _bases(
    power: PowerCourses, bins: Bins, level: Array, offset_s: float, inlet: Inlet | None
) -> tuple[Array, Array, int, int]:
    """The nuisance and signal bases, how much of the latter follows the power, and how many steps there were.

    That is after a search of the bank's mean for steps that came with no pause."""
    root, steps = np.sqrt(bins.counts), []
    lags = power.lags_at(bins, offset_s) * root[:, None]
    while True:
        nuisance = _nuisance(power, bins, steps, offset_s, bool(inlet and inlet.drifts))
        room = len(bins) - nuisance.shape[1]
        if room < _LEAST_ROOM:
            raise UnusableError(TOO_FEW_FRAMES)
        # The wall does not follow the meter's noise, so components that may be no more than that would bias the fit.
        basis = span(
            without(nuisance, lags), max(_WEAKEST_COMPONENT, 1.5 * power.noise), min(_MOST_COMPONENTS, room // 2)
        )
        heated = basis.shape[1]
        if inlet and (spare := room // 2 - heated) > 0:
            others = without(np.column_stack([nuisance, basis]), inlet.shapes * root[:, None])
            basis = np.column_stack([basis, span(others, _WEAKEST_INLET_COMPONENT, spare)])
        both = np.column_stack([nuisance, basis])
        left = without(both, level * root)
        size = np.cumsum(bins.counts) - np.sum(np.cumsum(both * root[:, None], axis=0) ** 2, axis=1)
        explained = np.where(size > 1.0, np.cumsum(left * root) ** 2 / np.maximum(size, 1.0), 0.0)[:-1]
        best = int(np.argmax(explained))
        jump = explained[best] / size[best] if explained[best] else 0.0
        sudden = (left[best + 1] / root[best + 1] - left[best] / root[best]) ** 2 > _SUDDEN * jump
        telling = explained[best] > max(_STEP_EXPLAINS, _STEP_SIGNIFICANCE / room) * (left @ left)
        telling = telling and jump > (_SMALLEST_STEP * np.ptp(level)) ** 2
        if len(steps) == _MOST_STEPS or not (sudden and telling):
            return nuisance, basis, heated, len(steps)
        steps.append(bins.times_s[best + 1])


def _regress(bins: Bins, both: Array) -> tuple[Array, Array, Array]:
    """Coefficients, residuals, and each column's share of times seen. Gaps are filled from the fit itself."""
    values = bins.values * np.sqrt(bins.counts)[:, None]
    missing = np.isnan(values)
    seen = 1 - missing.mean(axis=0) if missing.any() else np.ones(values.shape[1])
    values[:, seen < _LEAST_SEEN] = 0.0
    if (gappy := np.flatnonzero((seen >= _LEAST_SEEN) & (seen < 1))).size:
        known = ~missing[:, gappy]
        part = np.where(known, values[:, gappy], 0.0)
        normal = (known.T.astype(float) @ (both[:, :, None] * both[:, None]).reshape(len(both), -1)).reshape(
            len(gappy), both.shape[1], -1
        )
        inverse = np.linalg.inv(normal + 1e-9 * np.eye(both.shape[1]))
        values[:, gappy] = np.where(known, part, both @ (inverse @ (part.T @ both)[..., None])[..., 0].T)
        seen[gappy] = np.minimum(seen[gappy], both.shape[1] / np.trace(inverse, axis1=1, axis2=2))
    terms = both.T @ values
    values -= both @ terms
    return terms, values, seen


def _all_astray(left: Array) -> bool:
    """Whether most of the bank ends far from the fit. That is no passing fault of the camera's, to be left out."""
    typical = np.median(np.abs(left[::4]), axis=0)
    last = np.abs(left[-3:, typical > 0]).min(axis=0)
    return bool(np.mean(last > _ASTRAY_SIGMAS * typical[typical > 0]) > _ASTRAY_SHARE)


def _changed(left: Array, values: Array, counts: Array) -> tuple[int, ...]:
    """The tubes that leave their periodic course far more than the others do, as one whose flow has changed does."""
    seen, pixels = counts.any(axis=1), np.maximum(counts.sum(axis=1), 1)
    shares = counts / pixels[:, None]
    means = np.einsum("ntb,tb->nt", left.reshape(-1, *counts.shape), shares)
    squares = np.sum((means - np.median(means[:, seen], axis=1, keepdims=True)) ** 2, axis=0)
    noise = np.maximum(np.median((squares * pixels)[seen]) / pixels, np.median(squares[seen]))
    signal = np.sum(np.einsum("tbk,tb->tk", values, shares) ** 2, axis=1)
    return tuple(np.flatnonzero(seen & (squares > _CHANGED_NOISE * noise + _CHANGED_SHARE**2 * signal)).tolist())


def _texture(values: Array, weights: Array) -> float:
    """The relative scatter of the signal's size from bin to bin, beyond its noise."""
    size = np.linalg.norm(values, axis=-1)
    good = size * weights > _TEXTURE_SIGNAL
    trusted = good[:, 2:] & good[:, 1:-1] & good[:, :-2]
    if trusted.sum() < _TEXTURE_BINS:
        return 0.0
    bend = np.diff(np.log(np.where(good, size, 1.0)), 2, axis=1)[trusted]
    scatter = (1.4826 * np.median(np.abs(bend - np.median(bend)))) ** 2 / 6
    noise = float(np.median(1 / (size * weights)[good] ** 2))
    return math.sqrt(scatter - noise) if scatter > noise * (1.2 + 12 / math.sqrt(bend.size)) else 0.0


def _stripes(left: Array, counts: Array, room: int) -> float:
    """The noise that all bins of a tube share, as a detector's line noise along it gives. It is taken out of `left`."""
    tubes = np.count_nonzero(counts, axis=1) > 2
    if not tubes.any():
        return 0.0
    counts = counts[tubes]
    total, bins = counts.sum(axis=1), np.count_nonzero(counts, axis=1)
    means = np.einsum("ntb,tb->nt", left[:, tubes], counts) / total
    rest = left[:, tubes] - means[..., None]
    white = float(np.median(np.einsum("ntb,ntb,tb->t", rest, rest, counts) / (bins - 1) / total)) / room
    shared = float(np.median(np.sum(means**2, axis=0))) / room
    if not is_above_chance(shared, white, room):
        return 0.0
    left[:, tubes] = rest
    return math.sqrt(shared - white)


def observe(
    power: PowerCourses, bins: Bins, pixels: Array, offset_s: float, unsettled: bool = False, floor: float = MODEL_FLOOR
) -> Projections:
    """Project profiles, in kelvin, on the courses of the power. `pixels[tube, bin]` stand behind each.

    With `unsettled` the part is taken to have been off the fluid's temperature, whatever the first frames show.
    """
    for second_look in (False, True):
        level = bank_mean(bins)
        inlet = _inlet(power, bins, level, offset_s, unsettled)
        nuisance, basis, heated, steps = _bases(power, bins, level, offset_s, inlet)
        both = np.column_stack([nuisance, basis])
        terms, left, seen = _regress(bins, both)
        by_time = np.einsum("tc,tc->t", left, left)
        wild = by_time > np.median(by_time) * _WILD_RATIO * (1 + 10 / left.shape[1])
        wild &= by_time > _WILD_SIGNAL**2 * np.sum(terms[nuisance.shape[1] :] ** 2) / len(bins)
        if power.regime == "steady" and wild[-3:].all():
            if _all_astray(left):
                raise UnusableError(CHANGED)
            wild &= np.logical_or.accumulate(~wild[::-1])[::-1]  # What lasts to the end is news, and is kept.
        if second_look or not 0 < wild.sum() < _MOST_WILD * len(bins):
            break
        bins = bins[~wild]
    room = len(bins) - both.shape[1]
    count = np.maximum(pixels.ravel(), 1)
    usable = (seen >= 0.6) & (np.fmax.reduce(bins.values, axis=0) > np.fmin.reduce(bins.values, axis=0))
    usable &= ~np.isnan(bins.values[-2:]).all(axis=0)
    if not usable.any():
        raise UnusableError("no pixel of any region is usable, or none of them changes")
    values = terms[nuisance.shape[1] :].T.reshape(*pixels.shape, -1)
    changed = _changed(left, values, (count * usable).reshape(pixels.shape)) if power.regime == "steady" else ()
    shared = left @ (count * usable) / np.sum(count * usable)
    left -= shared[:, None]
    stripes = _stripes(left.reshape(-1, *pixels.shape), (count * usable).reshape(pixels.shape), room)
    own = (
        np.einsum("tc,tc->c", left, left)
        / (room * np.maximum(seen, 0.5))
        * count
        * usable.sum()
        / max(usable.sum() - 1, 1)
    )
    limit = np.median(own[usable]) * (1 + _NOISY_SIGMAS * math.sqrt(2 / room))
    ordinary = usable & (own <= limit)
    pooled = float(own[ordinary].mean())
    stretch = persistence(left[:, np.flatnonzero(ordinary)[:200]], room)
    variance = np.where(ordinary, pooled, own) * stretch / (count * np.maximum(seen, 0.5))
    alike = coherence(left.reshape(-1, *pixels.shape), usable.reshape(pixels.shape)) * variance
    power_of_signal = np.sum(values**2, axis=-1).ravel()
    variance += floor**2 * power_of_signal + 1e-14
    if inlet and inlet.unsettled:
        variance += _UNSETTLED_FLOOR**2 * power_of_signal
        alike += _ALIKE * _UNSETTLED_FLOOR**2 * power_of_signal
    weights = (usable / np.sqrt(variance)).reshape(pixels.shape)
    expected = 1 / np.sum(weights**2) + stripes**2 / len(weights)
    flicker = shared @ shared / room * persistence(shared, room)
    flicker = math.sqrt(flicker - expected) if is_above_chance(flicker, expected, room) else 0.0
    return Projections(
        power,
        bins,
        nuisance=nuisance,
        basis=basis,
        values=values,
        weights=weights,
        noise_k=math.sqrt(pooled),
        flicker=flicker,
        texture=_texture(values, weights),
        offset_s=offset_s,
        steps=steps,
        heated=heated,
        inlet=inlet,
        stripes=stripes,
        changed=changed,
        coherence=float(np.median((alike / variance)[usable])),
    )
