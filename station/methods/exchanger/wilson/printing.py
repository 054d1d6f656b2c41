"""Printing a Wilson study, as terminal tables or as JSON."""

from dataclasses import asdict
from typing import Any

import typer

from .plots import unit_label
from .study import WilsonStudy

_MOST_SHOWN = 40


def as_document(study: WilsonStudy) -> dict[str, Any]:
    """What `--json` prints."""
    fit = {
        "law": study.law,
        "units": study.units,
        "coefficients": {name: asdict(coefficient) for name, coefficient in study.coefficients.items()},
        "operating_points": study.operating_points,
        "scatter": study.scatter,
    }
    runs = [{"line": line} | figures for line, figures in study.runs.items()]
    return {"fit": fit if study.law else None, "runs": runs, "warnings": study.warnings}


def print_study(study: WilsonStudy) -> None:
    """The runs, then the fit, then the warnings."""
    runs = list(study.runs.items())
    rows = [[str(line), *("-" if v is None else f"{v:.5g}" for v in figures.values())] for line, figures in runs]
    lines = _aligned([["line", *runs[0][1]], *rows[:_MOST_SHOWN]])
    if len(rows) > _MOST_SHOWN:
        lines.append(f"and {len(rows) - _MOST_SHOWN} more rows, which --json gives")
    if study.law:
        units = ", ".join(f"{role} in {unit_label(unit)}" for role, unit in study.units.items() if unit)
        lines += ["", study.law + (f"    ({units})" if units else ""), ""]
        terms = [
            [name, f"{c.value:.6g}", *((f"{c.std:.2g}", f"{c.low:.5g} to {c.high:.5g}") if c.std else ("-", "fixed"))]
            for name, c in study.coefficients.items()
        ]
        lines += _aligned([["", "value", "std", "95% interval"], *terms])
        lines += ["", f"{study.operating_points} operating points, which scatter by {study.scatter:.1%} rms"]
    typer.echo("\n".join([*lines, *(f"Warning: {warning}" for warning in study.warnings)]))


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
