"""Set-up: a recipe's regions or core, and its limits. The draft lives in the browser (`tube_editor.js`) until saved."""

from typing import Any

from dash import html

from ..archive import Archive
from ..selection import Selection
from ..snapshot import Snapshot
from ..widgets import Panels, field, picture, tool

TITLE = "Set-up"


def _limit(label: str, name: str) -> html.Label:
    box = field(name, placeholder="none", inputMode="decimal")
    return html.Label([html.Span(label), "±", box, "% of median"], className="limit-field")


def _regions() -> html.Section:
    tools = [tool("Find tubes", "setup-find"), tool("Add", "setup-add"), tool("Clear", "setup-clear")]
    top = [html.H2(["Regions", html.Small("px")]), html.Div(tools, className="toolbar of-regions")]
    rows = html.Div(id="setup-rows", className="scroll")
    return html.Section([html.Div(top, className="toolbar"), rows], className="card grow not-of-core")


def _core() -> html.Section:
    sizes = {"Tubes": "tubes", "Pitch, mm": "pitch_mm", "Length, mm": "length_mm"}
    fields = [html.Label([label, field(f"core-{key}", inputMode="decimal")]) for label, key in sizes.items()]
    fields.append(html.Label(["Passes", field("core-passes", placeholder="one")]))
    top = html.Div([html.H2("Core"), tool("Find corners", "core-find")], className="toolbar")
    content = [top, html.Div(fields, className="fields"), html.Div(id="core-corners", className="scroll")]
    return html.Section(content, className="card grow of-core")


def layout() -> list[Any]:
    """The picture to draw on, beside the recipe's regions or core and its limits."""
    hints = {
        "of-regions": "Drag on the picture to draw a region. Drag a region to move it, or its corners to resize it. "
        "Fins join tubes that follow each other in the list.",
        "of-core": "Drag each corner to the end of a tube's axis, until the lines lie on the tubes. "
        "Dashed tubes flow back.",
    }
    overlays = [
        html.Div(id="setup-boxes", className="overlay not-of-core"),
        html.Div(id="setup-core", className="overlay of-core"),
    ]
    notes = [html.P(text, className=f"note {shape}") for shape, text in hints.items()]
    conflict = [html.P(role="alert"), tool("Put my changes on top of it", "setup-merge")]
    saving = [
        html.P(id="setup-state", className="note"),
        tool("Revert", "setup-revert"),
        tool("Save to the rig", "setup-save", "primary for-engineers"),
    ]
    foot = [
        html.P(id="setup-notes", className="note"),
        html.Div(conflict, id="setup-conflict", hidden=True),
        html.Div(saving, className="toolbar"),
    ]
    limits = [html.H2("Limits"), _limit("Flow", "flow_tolerance"), _limit("Heat transfer h", "htc_tolerance")]
    side = [
        html.Label(["Recipe", field("setup-recipe", "select")], className="card row"),
        _regions(),
        _core(),
        html.Section(limits, className="card"),
        html.Section(foot, className="card"),
    ]
    return [
        html.Section([html.H2("Picture"), *notes, picture("setup-picture", *overlays)], className="card perishable"),
        html.Div(side, className="stack"),
    ]


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """None: the editor asks the monitor for what it shows."""
    return {}
