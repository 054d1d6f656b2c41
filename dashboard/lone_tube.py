"""The flow and h of a single tube in large figures, where there is no bank to draw bars of."""

import re
from typing import Any

from dash import html

from ..stream.results import Result
from . import wording
from .widgets import whose


def is_lone_tube(result: Result) -> bool:
    """Whether the result is of one tube whose flow is measured."""
    return len(result.regions) == 1 and result.method in wording.TUBE_METHODS


def flow_card(result: Result) -> list[Any]:
    """The tube's flow with its uncertainty, or why there is none."""
    tube = result.regions[0]
    unit, factor = wording.flow_unit([tube.flow_kg_s])
    limits = wording.limits(tube.flow_min_kg_s, tube.flow_max_kg_s, factor)
    value = wording.measured(tube.flow_kg_s, tube.flow_std_kg_s, factor)
    return _card(result, "Flow", value, unit, limits, r"\bflow\b")


def h_card(result: Result) -> list[Any]:
    """The tube's heat transfer coefficient with its uncertainty, or why there is none."""
    tube = result.regions[0]
    value, limits = wording.measured(tube.h_w_m2k, tube.h_std_w_m2k), wording.limits(tube.h_min_w_m2k, tube.h_max_w_m2k)
    return _card(result, "Heat transfer h", value, "W/m²K", limits, r"\bh\b|heat transfer")


def _card(result: Result, name: str, value: str, unit: str, limits: str | None, mention: str) -> list[Any]:
    if value == wording.NOTHING:
        shown, note = ["Not measured"], wording.sentence(_reason(result, mention))
    else:
        shown = [value, html.Small(f" {unit}")]
        note = "± is one standard uncertainty." + (f" Limits: {limits} {unit}." if limits else "")
    return [html.H2([name, whose(result)]), html.P(shown, className="value"), html.P(note, className="note")]


def _reason(result: Result, mention: str) -> str:
    """Why a quantity has no value: the tube's own problem, or else the first warning that mentions the quantity."""
    tube = result.regions[0]
    if tube.status == "no_data" and tube.reason:
        return tube.reason
    return next((text for text in result.warnings if re.search(mention, text)), "The data do not determine it.")
