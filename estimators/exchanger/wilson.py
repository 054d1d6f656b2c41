"""Wilson plot regression: each side's heat transfer law from the overall coefficient at several operating points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

from ..inputs import Array

SAME_POINT = 0.03
"""Flows within this share of each other are the same operating point."""
_LEAST_RANGE = 1.2  # of a flow, for its term to be fitted
_EXPONENTS = 0.1, 2.0
_STRAY = 0.15  # the least distance in ln Nu from the others' law


@dataclass(frozen=True)
class Coefficient:
    """A fitted value, its standard uncertainty and its 95% interval. A value that was fixed has no spread."""

    value: float
    std: float
    low: float
    high: float


@dataclass(frozen=True)
class ResistanceFit:
    """1/UA = `rest` + Σ `terms`[side] x flow^-`exponent`, in the units of the data.

    A side whose flow did not vary has no term, and its resistance is part of `rest`. `scatter` is the rms residual
    as a share of 1/UA, and `points` counts distinct operating points.
    """

    rest: Coefficient
    terms: Mapping[str, Coefficient]
    exponent: Coefficient
    points: int
    scatter: float


@dataclass(frozen=True)
class NusseltFit:
    """Nu = `factor` Re^`exponent` Pr^(1/3). `scatter` is the rms residual as a share of Nu."""

    factor: Coefficient
    exponent: Coefficient
    points: int
    scatter: float


def fit_resistances(flows: Mapping[str, Array], conductances: Array, exponent: float | None = 0.8) -> ResistanceFit:
    """Least squares on 1/UA, with one exponent for both sides, which None leaves free. Raises `ValueError`."""
    _check_positive(conductances, *flows.values())
    varied = {side: np.asarray(flow, float) for side, flow in flows.items() if _varies(flow)}
    if not varied:
        raise ValueError("too few operating points: a flow must vary by 20% or more")
    resistances = 1 / np.asarray(conductances, float)
    table = np.column_stack(list(varied.values()))
    centres = np.exp(np.log(table).mean(axis=0))
    labels = _operating_points(table, 1 + len(varied) + (exponent is None))

    def solve(n: float) -> tuple[Array, Array, Array]:
        design = np.column_stack([np.ones(len(table)), (table / centres) ** -n])
        found = np.linalg.lstsq(design, resistances)[0]
        return design, found, resistances - design @ found

    if len(varied) == 2 and abs(np.corrcoef(np.log(table).T)[0, 1]) > 0.995:
        raise ValueError("the two flows rise and fall together, so the sides cannot be told apart; vary one alone")
    n = exponent
    if n is None:
        best = minimize_scalar(lambda n: np.sum(solve(n)[2] ** 2), bounds=_EXPONENTS, options={"xatol": 1e-9})
        n = float(best.x)  # pyright: ignore[reportAttributeAccessIssue]
        if not _EXPONENTS[0] + 1e-3 < n < _EXPONENTS[1] - 1e-3:
            raise ValueError("no exponent between 0.1 and 2 fits these points; fix the exponent")
    design, found, residuals = solve(n)
    if exponent is None:
        design = np.column_stack([design, -(design[:, 1:] * np.log(table)) @ found[1:]])
    stds, t = _spread(design, residuals, labels)
    scales = np.append(1.0, centres**n)
    rest, *terms = (_coefficient(v * s, std * s, t) for v, std, s in zip(found, stds, scales, strict=False))
    for side, term in zip(varied, terms, strict=True):
        if term.value <= 0:
            raise ValueError(f"UA does not rise with the {side} flow, so no Wilson plot fits; check the data")
    return ResistanceFit(
        rest,
        dict(zip(varied, terms, strict=True)),
        _coefficient(n, stds[-1] if exponent is None else 0.0, t),
        int(labels.max()) + 1,
        math.sqrt(np.mean((residuals / resistances) ** 2)),
    )


def fit_nusselt(reynolds: Array, prandtl: Array, nusselt: Array, exponent: float | None = None) -> NusseltFit:
    """Least squares on ln Nu, with the exponent of Re fixed, or free if it is None. Raises `ValueError`."""
    _check_positive(reynolds, prandtl, nusselt)
    labels = _operating_points(np.asarray(reynolds, float)[:, None], 2)
    if not _varies(reynolds):
        raise ValueError("too few operating points: Re must vary by 20% or more")
    logs = np.log(reynolds)
    target = np.log(nusselt) - np.log(prandtl) / 3 - (exponent or 0.0) * logs
    design = np.column_stack([np.ones(len(logs)), logs][: 1 + (exponent is None)])
    found = np.linalg.lstsq(design, target)[0]
    residuals = target - design @ found
    stds, t = _spread(design, residuals, labels)
    factor, width = math.exp(found[0]), math.exp(min(t * stds[0], 300))
    return NusseltFit(
        Coefficient(factor, factor * float(stds[0]), factor / width, factor * width),
        _coefficient(found[1], stds[1], t) if exponent is None else _coefficient(exponent, 0.0, t),
        int(labels.max()) + 1,
        math.sqrt(np.mean(residuals**2)),
    )


def strays(reynolds: Array, prandtl: Array, nusselt: Array) -> Array:
    """Outlier mask: points far off the law of two thirds or more of five or more, as a fouled surface's are.

    That law is Siegel's line of repeated medians, which a few such points do not move.
    """
    x, y = np.log(reynolds), np.log(nusselt / np.cbrt(prandtl))
    apart = np.abs(x[:, None] - x) > SAME_POINT
    if len(x) < 5 or not apart.any(axis=1).all():
        return np.zeros(len(x), bool)
    slopes = (y[:, None] - y) / np.where(apart, x[:, None] - x, np.nan)
    level = y - np.median(np.nanmedian(slopes, axis=1)) * x
    distance = np.abs(level - np.median(level))
    far = distance > max(_STRAY, 8 * float(np.median(distance)))
    return far if far.mean() <= 1 / 3 else np.zeros(len(x), bool)


def _check_positive(*columns: Array) -> None:
    if len({len(column) for column in columns}) > 1:
        raise ValueError("flows and coefficients must be equally many")
    if not all(np.all(np.isfinite(column) & (np.asarray(column) > 0)) for column in columns):
        raise ValueError("flows and coefficients must be positive numbers")


def _varies(values: Array) -> bool:
    return len(values) > 1 and max(values) >= _LEAST_RANGE * min(values)


def _operating_points(table: Array, unknowns: int) -> Array:
    """A label for each row, the same for repeats. There must be one point more than there are unknowns."""
    logs, labels = np.log(table), np.full(len(table), -1)
    while (free := labels < 0).any():
        labels[free & (np.abs(logs - logs[free.argmax()]).max(axis=1) <= SAME_POINT)] = labels.max() + 1
    if (count := labels.max(initial=-1) + 1) <= unknowns:
        raise ValueError(f"too few operating points: {count} differ in flow, and this fit needs {unknowns + 1}")
    return labels


def _spread(design: Array, residuals: Array, labels: Array) -> tuple[Array, float]:
    """Standard uncertainties and Student's t.

    Repeats of one operating point share most of their error, so each point counts once however often it was read.
    """
    counts = np.bincount(labels)
    freedom = len(counts) - design.shape[1]
    variance = np.sum((np.bincount(labels, residuals) / counts) ** 2) / freedom
    influence = np.array([np.bincount(labels, row) for row in np.linalg.pinv(design)])
    return np.sqrt(variance * (influence**2).sum(axis=1)), float(stdtrit(freedom, 0.975))


def _coefficient(value: float, std: float, t: float) -> Coefficient:
    return Coefficient(float(value), float(std), float(value - t * std), float(value + t * std))
