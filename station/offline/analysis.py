"""`analyze`: measuring a recording in this process, with no servers."""

from collections.abc import Callable, Iterable
from pathlib import Path

from ...stream.errors import InputError
from ...stream.messages import Frame, Message, Notice, Samples
from ...stream.results import Result
from ..inspection.window import Outcome, Window
from ..rig import Rig, load_rig
from ..sources.streams import recorded_messages


def analyze(rig: str | Path, until_s: float | None = None) -> Result:
    """The last window's result for the recordings that a rig file names, or for their first `until_s` seconds."""
    return last_outcome(load_rig(rig), until_s).result


def last_outcome(
    rig: Rig,
    until_s: float | None = None,
    advance: Callable[[float], None] | None = None,
    messages: Iterable[Message] | None = None,
) -> Outcome:
    """As `analyze`, with the maps. `advance` is called with the seconds done. `messages` replace the recordings."""
    if rig.camera.live:
        raise InputError(
            f'{rig.path}: analyze reads recordings, and the camera "{rig.camera.driver}" is live; use: tubewatch run'
        )
    window = Window(rig)
    first_ns = None
    for message in messages or recorded_messages(rig):
        match message:
            case Frame(stamp):
                first_ns = stamp.time_ns if first_ns is None else first_ns
                if until_s is not None and stamp.time_ns - first_ns > round(until_s * 1e9):
                    break
                window.add_frame(message)
                if advance:
                    advance(window.elapsed_s)
            case Samples():
                window.add_samples(message)
            case Notice(_, "warning" | "fault", text):
                window.note(text)
    return window.measure(deciding=True).labelled(final=True)
