"""What surrounds every view: the station's name, the verdict in small, the banner and a replay's controls."""

import json
from dataclasses import dataclass

from dash import html

from ...stream.results import FAILING, Result
from ...stream.state import Alarm, Playback, State
from .. import wording
from ..snapshot import Snapshot
from ..widgets import Panels, button, data, field, slot

_SPEEDS = {"1×": 1.0, "2×": 2.0, "5×": 5.0, "20×": 20.0, "Max": 0.0}


@dataclass(frozen=True)
class Headline:
    """The station in a word. `tone` is a verdict, `open` or `stale`."""

    sign: str
    word: str
    tone: str
    remark: str


def _tally(result: Result) -> str:
    total = wording.count(len(result.regions), "tube" if result.method in wording.TUBE_METHODS else "region")
    statuses = [region.status for region in result.regions]
    if failing := sum(status in FAILING for status in statuses):
        return f"{failing} of {total} outside limits"
    if unseen := statuses.count("no_data"):
        return f"{unseen} of {total} not measured"
    if undecided := statuses.count("undecided"):
        return f"{undecided} of {total} undecided"
    if result.verdict is None:
        return "The rig sets no limits"
    return f"{total} within limits" if result.verdict == "pass" else "The data cannot decide"


def headline(snapshot: Snapshot) -> Headline:
    """What the operator must know. It is a verdict only while that verdict holds."""
    state, result = snapshot.state, snapshot.result
    if state is None or snapshot.trouble:
        waiting = state is None or (state.phase == "waiting" and not snapshot.silent)
        return Headline("", "Waiting" if waiting else "No data", "stale", "No verdict is current")
    if state.layout.by_part and state.part is None:
        return Headline("", "Ready", "open", "Waiting for a part")
    if snapshot.measuring:
        return Headline("", "Measuring", "open", "The verdict is still open")
    if result is None:
        if state.part and (verdict := state.part.verdict):
            return Headline(wording.VERDICT_SIGNS[verdict], verdict.title(), verdict, ", ".join(state.part.flagged))
        if state.phase == "ended":
            return Headline("?", "Unknown", "unknown", "The recording gave no result")
        return Headline("", "Measuring", "open", "Waiting for the first result")
    if result.verdict is None:
        return Headline("", "Measured" if result.final else "Monitoring", "open", _tally(result))
    remark = _tally(result)
    if result.verdict == "unknown" and any(master.problem and master.blocks_pass for master in state.masters):
        remark = "Check the master parts" if all(r.status in ("ok", "surface") for r in result.regions) else remark
    if check := next((master for master in state.masters if master.part == result.part and result.master), None):
        remark = f"{wording.role_of(result)}: the check is {'not valid' if check.problem else 'right'}"
    return Headline(wording.VERDICT_SIGNS[result.verdict], result.verdict.title(), result.verdict, remark)


def calling(state: State | None) -> list[Alarm]:
    """The alarms that are not shelved, most urgent first."""
    order = {"high": 0, "medium": 1, "low": 2}
    alarms = [alarm for alarm in (state.alarms if state else ()) if alarm.shelved_until_ns is None]
    return sorted(alarms, key=lambda a: (a.acknowledged, not a.active, order[a.priority], -a.since_ns))


def account() -> html.Div:
    """Who is at the page: a signed-in user's menu, or else a box for a name. `shell.js` shows the one that applies."""
    sign_out = html.Form(html.Button("Sign out"), method="post", action="/sign-out")
    entries = [html.P(id="account-role", className="note"), html.A("Change password", href="/password"), sign_out]
    menu = html.Details([html.Summary(id="account-name"), html.Div(entries, className="card")])
    name = field("user", placeholder="Your name", title="For the audit trail", maxLength=40)
    return html.Div([name, menu], id="account")


def _facts(state: State, measuring: bool) -> html.Span:
    """What the scripts need to know of the station."""
    facts = {
        "recipes": [(name, wording.recipe_name(name)) for name in ("", *state.layout.recipes)],
        "versions": state.versions,
        "recipe": state.layout.recipe,
        "by_part": state.layout.by_part,
        "editable": state.layout.editable,
        "part": state.part and state.part.number,
        "master": state.part and state.part.master,
        "measuring": measuring,
    }
    return html.Span(**data(facts=json.dumps(facts)))


def playback_bar() -> html.Footer:
    """A replay's controls. `shell.js` adds the slider, and moves it unless a finger is on it."""
    return html.Footer([slot("playback-buttons"), html.Div(id="slider"), slot("playback-place")])


def _playback(playback: Playback) -> Panels:
    toggle = button("▶ Play" if playback.paused else "❚❚ Pause", "/api/playback", "toggle", paused=not playback.paused)
    speeds = [
        button(label, "/api/playback", "chosen" if speed == (playback.speed or 0) else "", speed=speed)
        for label, speed in _SPEEDS.items()
    ]
    position, duration = playback.position_s, playback.duration_s
    place = html.Span(f"{position:.0f} of {duration:.0f} s", **data(position=round(position, 1), duration=duration))
    return {"playback-buttons": [toggle, *speeds], "playback-place": place}


def panels(snapshot: Snapshot) -> Panels:
    """The slots outside the views."""
    state, now = snapshot.state, headline(snapshot)
    shown: Panels = {"standing": html.Span(f"{now.sign} {now.word}".strip(), className=f"badge {now.tone}")}
    if snapshot.trouble:
        shown["banner"] = html.P(snapshot.trouble, role="alert", className="quiet" if now.word == "Waiting" else "")
    if state is None:
        return shown
    shown["facts"] = _facts(state, snapshot.measuring)
    tags = {
        "Simulated": state.layout.simulated and "simulated" not in state.layout.name.lower(),
        "Recording ended": state.phase == "ended",
        "Paused": bool(state.playback and state.playback.paused),
    }
    shown["station"] = [html.B(state.layout.name), *(html.Span(tag, className="tag") for tag in tags if tags[tag])]
    if alarms := calling(state):
        fresh = alarms[0].active and not alarms[0].acknowledged
        shown["alarm-count"] = html.Span(str(len(alarms)), className=f"count {alarms[0].priority if fresh else ''}")
    return shown | (_playback(state.playback) if state.playback else {})
