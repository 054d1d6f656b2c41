"""Quality: master parts, teach-in and the gauge studies of one recipe. Scripts in `assets` work the forms."""

from typing import Any

from dash import html

from ...stream.state import MasterState
from .. import wording
from ..archive import Archive
from ..reuse import reused
from ..selection import Selection
from ..snapshot import Snapshot
from ..widgets import Panels, empty, field, link, recipe_choices, serial_text, slot, table, tool

TITLE = "Quality"


def _box(label: str, name: str, **properties: Any) -> html.Label:
    return html.Label([label, field(name, **properties)])


def _masters() -> html.Section:
    boxes = [
        _box("Good part's serial", "master-good", className="takes-scans"),
        _box("Bad part's serial", "master-bad", className="takes-scans"),
        _box("Its bad tubes", "master-bad_tubes", placeholder="any"),
        _box("Every, hours", "master-every_hours", inputMode="decimal"),
        _box("Or every, parts", "master-every_parts", inputMode="numeric"),
    ]
    block = html.Label([field("master-block_pass", type="checkbox"), "No PASS while a check is overdue or wrong"])
    saving = html.Div([block, tool("Save master parts", "master-save")], className="toolbar spread")
    form = [html.Summary("Set the master parts"), html.Div(boxes, className="fields"), saving]
    content = [
        html.H2("Master parts"),
        slot("masters", "stacked"),
        html.Details(form, id="master-form", className="for-engineers"),
    ]
    return html.Section(content, className="card reported")


def _studies() -> html.Section:
    def study(name: str, title: str, meaning: str) -> html.Div:
        return html.Div([tool(title, f"study-{name}"), html.P(meaning, className="note")], className="study")

    period = [
        _box(label, f"study-{key}", placeholder="YYYY-MM-DD hh:mm")
        for label, key in (("From", "since"), ("To", "until"))
    ]
    part = [
        _box("Serial, for type 1", "study-serial", className="takes-scans"),
        _box("Reference values, CSV", "study-reference", type="file", accept=".csv,.txt,.tsv"),
    ]
    content = [
        html.H2(["Studies", html.Small("printable reports")]),
        html.Div(period, className="fields"),
        study("capability", "Cp and Cpk", "Of each tube, over this recipe's parts."),
        study("gauge-rr", "Repeatability", "Of the parts that were reloaded and measured again."),
        html.Div(part, className="fields"),
        study("type-1", "Type 1 study", "Cg and Cgk, from one part measured 25 times or more."),
    ]
    return html.Section(content, className="card")


def _teach_in() -> html.Section:
    least = html.Label(["At least ±", field("teach-least", value="5", inputMode="decimal"), "%"], id="teach-floor")
    picks = [tool("Last 30 good", "teach-last"), tool("None", "teach-none"), tool("Older parts", "teach-older")]
    choosing = [
        html.Div([html.H2("Teach-in", id="teach-title"), *picks], className="toolbar"),
        html.Div(id="teach-parts", className="scroll"),
        html.Div([least, tool("Propose limits", "teach-propose", "primary")], className="toolbar spread"),
    ]
    save = tool("Save as a new version", "teach-save", "primary for-engineers")
    proposal = [
        html.Div([html.H2("Proposed limits"), save], className="toolbar"),
        html.Div(id="teach-proposal", className="scroll"),
    ]
    return html.Section([html.Div(choosing, className="card"), html.Div(proposal, className="card")], id="teach-in")


def layout() -> list[Any]:
    """Master parts and the studies, beside the teach-in."""
    side = html.Div([slot("quality-recipes"), _masters(), _studies()], className="stack")
    return [slot("quality-note", "card"), side, _teach_in()]


@reused
def _master_table(masters: tuple[MasterState, ...]) -> Any:
    def row(master: MasterState) -> list[Any]:
        last = wording.moment(master.checked_ns or 0)
        blocked = " No part passes until then." * master.blocks_pass
        state = (
            f"✕ {wording.sentence(master.problem)}. Check it now.{blocked}" if master.problem else f"✓ Due {master.due}"
        )
        return [
            master.kind.title(),
            serial_text(master.serial),
            html.A(last, href=link("history", part=master.part), className="version") if master.part else "never",
            html.Span(state, className="fault" if master.problem else ""),
        ]

    if not masters:
        return empty("None are set. A master part is checked by starting it under its serial number.")
    return table(["Master", "Serial", "Last check", "State"], map(row, masters))


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The Quality view now."""
    state = snapshot.state
    if state is None or not state.layout.by_part:
        return {"quality-note": empty(snapshot.trouble or "These tools work on parts. Add [parts] to the rig.")}
    own = tuple(master for master in state.masters if (master.recipe or "") == selection.of)
    masters = own or tuple(master for master in state.masters if not master.recipe)
    return {"quality-recipes": recipe_choices("quality", state, selection.of), "masters": _master_table(masters)}
