"""Set-up: regions and limits. The draft lives in the browser (`tube_editor.js`) until it is saved."""

from typing import Any

import msgspec
from dash import dcc, html

from ..archive import Archive
from ..selection import Selection
from ..snapshot import Snapshot
from ..widgets import Panels, data, picture, slot

TITLE = "Set-up"


def _tool(label: str, name: str, classes: str = "") -> html.Button:
    return html.Button(label, type="button", id=f"setup-{name}", className=classes)


def _limit(label: str, name: str) -> html.Label:
    box = dcc.Input(id=name, placeholder="none", inputMode="numeric", autoComplete="off")
    return html.Label([html.Span(label), "±", box, "% of median"], className="limit-field")


def layout() -> list[Any]:
    """The picture to draw on, beside the list of regions and the limits."""
    advice = "Drag on the picture to draw a region. Drag a region to move it, or its corners to resize it."
    hint = html.P(advice, id="setup-hint", className="note")
    title = html.H2(["Regions", html.Small("px")])
    tools = [title, _tool("Find tubes", "find"), _tool("Add", "add"), _tool("Clear", "clear")]
    saving = [
        html.P(id="setup-state", className="note"),
        _tool("Revert", "revert"),
        _tool("Save to the rig", "save", "primary"),
    ]
    return [
        html.Section(
            [html.H2("Picture"), hint, picture("setup-picture", html.Div(id="setup-boxes", className="overlay"))],
            className="card perishable",
        ),
        html.Div(
            [
                html.Section(
                    [html.Div(tools, className="toolbar"), html.Div(id="setup-rows", className="scroll")],
                    className="card grow",
                ),
                html.Section(
                    [html.H2("Limits"), _limit("Flow", "flow_tolerance"), _limit("Heat transfer h", "htc_tolerance")],
                    className="card",
                ),
                html.Section([slot("setup-rig"), html.Div(saving, className="toolbar")], className="card"),
            ],
            className="stack",
        ),
    ]


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The rig in use, for `tube_editor.js` to start from."""
    if snapshot.state is None:
        return {}
    rig = snapshot.state.layout
    note = "" if rig.editable else "This station's rig file cannot be changed from here, so nothing can be saved."
    if rig.editable and rig.derived_regions:
        note = "The regions follow from the core or the probes in the rig file. Only the limits are set here."
    return {
        "setup-rig": html.P(
            note, className="note", **data(rig=msgspec.json.encode(rig).decode(), busy=snapshot.measuring)
        )
    }
