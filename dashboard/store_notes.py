"""What the pages say of the store itself: its damage, and the rebuilding of its index."""

from typing import Any

from dash import html

from ..stream.state import State, StoreHealth
from . import wording
from .reuse import reused


def store_notes(state: State | None) -> list[Any]:
    """Nothing for a sound, indexed store."""
    store = state.health.store if state else StoreHealth()
    return _notes(None if store.indexed is None else int(100 * store.indexed), store.damaged, store.damage)


@reused
def _notes(percent: int | None, damaged: int, damage: tuple[str, ...]) -> list[Any]:
    notes = []
    if percent is not None:
        text = f"The store's index is being rebuilt: {percent}%. Measuring goes on; History and the yield wait for it."
        notes.append(html.Div([html.P(text), html.Progress(value=str(percent), max=100)], className="card"))
    if damaged:
        places = wording.count(damaged, "place")
        title = html.P(f"✕ The store is damaged in {places}, so records may be missing.", className="fault")
        cure = html.P("List them all with tubewatch verify, and put the files back from a backup.", className="note")
        notes.append(html.Div([title, *(html.P(line, className="note") for line in damage), cure], className="card"))
    return notes
