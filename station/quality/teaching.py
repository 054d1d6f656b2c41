"""Teach-in: each tube's normal share and spread from good parts, the limits that follow, and their back-test."""

import itertools
import math
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
from scipy import special

from ...stream.calibration import Array
from ...stream.errors import InputError
from ...stream.queries import PartQuery
from ...stream.results import FAILING, Result, Verdict
from ...stream.store import Store
from ...stream.teaching import Outlier, Proposal, Rejudged, TaughtLimit, TubeProposal
from ..rig import Rig, parse_rig
from ..rig.catalog import fingerprint
from ..rig.editing import with_taught
from ..verdicts.limits import Limits
from ..verdicts.verdict import COVERAGE

FEWEST_PARTS, ADVISED_PARTS, MOST_PARTS = 10, 30, 1000
FALSE_REJECTS = 0.005
"""The share of good parts that the limits of all tubes together may reject, if their scatter is normal."""
BACK_TESTED = 500
_FALSE_OUTLIERS = 0.01
_MAD_TO_SIGMA = 1.4826
_KEYS = {"flow": ("flow_share", "flow_tolerance"), "h": ("h_share", "htc_tolerance")}


def good_parts(store: Store, recipe: str | None, last: int) -> list[int]:
    """The numbers of a recipe's last passed parts, without masters, and with each serial number once."""
    found = store.find_parts(PartQuery(recipe=recipe or "", verdict="pass", is_master=False), last)
    return sorted({part.serial: part.part or 0 for part in found}.values())


def propose(store: Store, rig: Rig, recipe: str | None, numbers: Sequence[int], least_tolerance: float) -> Proposal:
    """Limits for a recipe's rig from these stored parts. Raises `InputError` unless all are good parts of it."""
    if not 0 < least_tolerance < 1:
        raise InputError("the least tolerance is a fraction between 0 and 1, such as 0.05 for 5%")
    parts, names = _chosen(store, rig, recipe, numbers), [region.name for region in rig.regions]
    judged = {q: keys for q, keys in _KEYS.items() if getattr(rig.limits, keys[1])}
    shares = {q: values for q, (key, _) in judged.items() if np.isfinite(values := _table(parts, names, key)).all()}
    if not shares:
        raise InputError(
            f"{rig.path.name}: teach-in narrows flow_tolerance and htc_tolerance, and needs one under [limits], "
            "with a share of the median for every tube"
        )
    factor = prediction_factor(len(parts), len(shares) * len(names))
    limits = {
        quantity: [
            _limit(own, stds, factor, least_tolerance, getattr(rig.limits, _KEYS[quantity][1]))
            for own, stds in zip(values.T, _table(parts, names, f"{_KEYS[quantity][0]}_std").T, strict=True)
        ]
        for quantity, values in shares.items()
    }
    tubes = tuple(TubeProposal(name, **{q: own[i] for q, own in limits.items()}) for i, name in enumerate(names))
    taught = tuple(part.part or 0 for part in parts)
    return Proposal(
        recipe, fingerprint(rig), taught, tubes, _outliers(parts, names, shares), tuple(_notes(parts, tubes))
    )


def prediction_factor(parts: int, checks: int) -> float:
    """Half the width of a normal prediction interval in sample standard deviations, with Bonferroni's correction.

    >>> round(prediction_factor(30, 24), 2)
    4.31
    """
    return float(special.stdtrit(parts - 1, 1 - FALSE_REJECTS / checks / 2) * math.sqrt(1 + 1 / parts))


def ranges_text(numbers: Sequence[int]) -> str:
    """Numbers in short.

    >>> ranges_text([1, 2, 3, 7, 9, 10])
    '1-3, 7, 9-10'
    """
    runs = [
        [n for _, n in run] for _, run in itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    ]
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def taught_text(rig: Rig, proposal: Proposal) -> str:
    """The rig file with the proposed limits."""
    tubes: dict[str, dict[str, float]] = {tube.name: {} for tube in proposal.tubes}
    for tube in proposal.tubes:
        for quantity, (share_key, tolerance_key) in _KEYS.items():
            if limit := getattr(tube, quantity):
                tubes[tube.name] |= {share_key: limit.share, tolerance_key: limit.tolerance}
    return with_taught(rig.text, tubes)


def back_tested(store: Store, rig: Rig, proposal: Proposal) -> Proposal:
    """The proposal with what it would have done to the recipe's last parts, by their stored values."""
    limits = Limits(parse_rig(taught_text(rig, proposal), rig.path).limits, rig.method.kind)
    found = store.find_parts(PartQuery(recipe=proposal.recipe or "", is_master=False), BACK_TESTED)
    parts = [part for part in found if _has_tubes_of(part, rig)]
    changed = (
        Rejudged(part.part or 0, part.serial or "", part.verdict, verdict, text)
        for part in reversed(parts)
        for verdict, text in [_rejudged(part, limits)]
        if verdict != part.verdict
    )
    return msgspec.structs.replace(proposal, tried=len(parts), rejudged=tuple(changed))


def _has_tubes_of(part: Result, rig: Rig) -> bool:
    return {region.name for region in part.regions} == {region.name for region in rig.regions}


def _chosen(store: Store, rig: Rig, recipe: str | None, numbers: Sequence[int]) -> list[Result]:
    if len(numbers) > MOST_PARTS:
        raise InputError(f"teach-in takes {MOST_PARTS} parts at most")
    by_serial: dict[str | None, Result] = {}
    for number in sorted(set(numbers)):
        part = store.part(number)
        if part is None:
            raise InputError(f"there is no part {number}")
        problems = {
            f"did not pass ({part.verdict}), and only good parts teach": part.verdict != "pass",
            "is a master part": part.master,
            f"was judged by {f'the recipe {part.recipe}' if part.recipe else 'the main recipe'}": part.recipe != recipe,
            "has other tubes than the recipe has now": not _has_tubes_of(part, rig),
        }
        if problem := next((text for text, holds in problems.items() if holds), None):
            raise InputError(f"part {number} ({part.serial}) {problem}; leave it out")
        by_serial[part.serial] = part  # One part measured often has the gauge's spread, and not the production's.
    if len(by_serial) < FEWEST_PARTS:
        raise InputError(
            f"teach-in needs {FEWEST_PARTS} good parts with different serial numbers, better {ADVISED_PARTS}, "
            f"and has {len(by_serial)}"
        )
    return list(by_serial.values())


def _table(parts: Sequence[Result], names: Sequence[str], key: str) -> Array:
    """A figure by part and tube, NaN where there is none."""
    rows = [{region.name: getattr(region, key) for region in part.regions} for part in parts]
    return np.array([[row[name] for name in names] for row in rows], float)


def _limit(shares: Array, stds: Array, factor: float, least: float, most: float) -> TaughtLimit:
    """A limit is met only when it is cleared by two uncertainties, so those are added to the scatter."""
    normal, spread = float(shares.mean()), float(shares.std(ddof=1))
    needed = math.ceil(1000 * max((factor * spread + COVERAGE * np.median(np.nan_to_num(stds))) / normal, least) - 1e-9)
    return TaughtLimit(round(normal, 4), spread / normal, min(needed / 1000, most), needed / 1000)


def _outliers(parts: Sequence[Result], names: Sequence[str], shares: dict[str, Array]) -> tuple[Outlier, ...]:
    """By robust z-scores. A tube's median absolute deviation may be small by chance, so the bank's is its floor."""
    worst: dict[int, tuple[float, str]] = {}
    limit = special.stdtrit(len(parts) * len(names) / 3, 1 - _FALSE_OUTLIERS / 2 / sum(v.size for v in shares.values()))
    for quantity, values in shares.items():
        middle = np.median(values, axis=0)
        offsets = np.abs(values - middle)
        scales = _MAD_TO_SIGMA * np.maximum(np.median(offsets, axis=0), np.median(offsets)) * (1 + 2 / len(parts))
        scores = offsets / np.maximum(scales, 1e-9)
        for row, tube in np.argwhere(scores > limit):
            text = f"{names[tube]} has {values[row, tube]:.1%} of the median {quantity}, and mostly {middle[tube]:.1%}"
            worst[row] = max(worst.get(row, (0, "")), (float(scores[row, tube]), text))
    return tuple(Outlier(parts[row].part or 0, parts[row].serial or "", worst[row][1]) for row in sorted(worst))


def _notes(parts: Sequence[Result], tubes: Sequence[TubeProposal]) -> Iterator[str]:
    if len(parts) < ADVISED_PARTS:
        yield f"With {len(parts)} parts the spread is poorly known, which widens the limits. Take {ADVISED_PARTS}."
    if (versions := len({part.rig for part in parts})) > 1:
        yield f"The parts were measured with {versions} versions of the recipe. Check that the regions were the same."
    for quantity in _KEYS:
        capped = [tube.name for tube in tubes if (own := getattr(tube, quantity)) and own.needed > own.tolerance]
        if capped:
            which = ", ".join(capped) if len(capped) < len(tubes) else "every tube"
            yield f"The {quantity} of {which} asks for more than the recipe's tolerance, which stays as its limit."


def _rejudged(part: Result, limits: Limits) -> tuple[Verdict, str]:
    """A part that could not be judged never comes to pass, as what stood in its way is not in its values."""
    doubts = []
    for region in part.regions:
        if region.status == "no_data":
            continue
        if region.status in FAILING and region.flow_share is None and region.h_share is None:
            return "fail", region.reason or ""
        for check in limits.checks_of(region):
            outcome = check.outcome(COVERAGE, deciding=True)
            if outcome in ("low", "high"):
                return "fail", check.words(region.name)
            if outcome == "open" and check.value is None and region.status in FAILING:
                return "fail", region.reason or ""
            doubts += [check.doubt(region.name)] if outcome == "open" else []
    if doubts or part.verdict == "unknown" or any(region.status == "no_data" for region in part.regions):
        return "unknown", next(iter(doubts), "not every tube was measured")
    return "pass", next((f"no longer a fault: {r.reason}" for r in part.regions if r.status in FAILING), "")
