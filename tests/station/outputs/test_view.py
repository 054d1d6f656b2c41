"""When a verdict is current, and which part a PLC's signals concern."""

import pytest
from msgspec.structs import replace

from tubewatch.station.outputs.handshake import Handshake, Signals
from tubewatch.station.outputs.view import Lookout, PlantView
from tubewatch.stream.requests import Reply
from tubewatch.stream.results import Result
from tubewatch.stream.state import Layout, PartState, State

RUNNING = State(Layout("rig", "periodic"), "running", 0)
PASS = Result("periodic", "pass")


@pytest.mark.parametrize("trouble", ["waiting", "stalled", "no heartbeat"])
def test_a_pass_ends_with_any_break_and_only_a_new_result_brings_it_back(trouble):
    now = [0.0]
    lookout = Lookout(lambda: now[0])
    assert lookout.view().verdict == "unknown"
    lookout.hear(RUNNING)
    lookout.hear(PASS)
    assert lookout.view().verdict == "pass"
    if trouble == "no heartbeat":
        now[0] = 2.1
    else:
        lookout.hear(replace(RUNNING, phase=trouble))
    assert lookout.view().verdict == "unknown"
    lookout.hear(RUNNING)
    assert lookout.view().verdict == "unknown"
    lookout.hear(PASS)
    assert lookout.view().verdict == "pass"


def test_a_recording_s_last_verdict_stands_but_not_into_another_run():
    lookout = Lookout(lambda: 0)
    lookout.hear(replace(PASS, final=True))
    lookout.hear(replace(RUNNING, phase="ended"))
    assert lookout.view().verdict == "pass"
    lookout.hear(RUNNING)
    assert lookout.view().verdict == "unknown"


def at(number, verdict, phase="running", earlier=()):
    layout = Layout("rig", "periodic", by_part=True)
    return PlantView(
        phase, 1, State(layout, "running", 0, part=PartState(number, "", 0, 0, 20, verdict), last_parts=earlier)
    )


def test_an_interim_pass_is_not_a_part_s_verdict():
    assert PlantView("running", 1, at(1, None).state, replace(PASS, part=1)).verdict is None


def test_the_last_part_s_pass_is_never_shown_for_the_next():
    handshake = Handshake()
    assert handshake.signals(at(7, "pass")) == Signals(ready=True)
    handshake.start()
    assert handshake.signals(at(7, "pass")) == Signals(busy=True)
    handshake.answer(Reply(ok=True, part=8))
    for view in (at(7, "pass"), at(8, None), at(8, None, "offline")):
        assert handshake.signals(view) == Signals(busy=True, part=8)
    assert handshake.signals(at(8, "fail")) == Signals(ready=True, done=True, verdict="fail", part=8)
    overtaken = at(9, "pass", earlier=(at(8, "fail").part,))
    assert handshake.signals(overtaken).verdict == "fail"
    handshake.release(at(8, "fail"))
    assert handshake.signals(at(8, "fail")) == Signals(ready=True)


def test_a_start_pulse_and_a_part_started_elsewhere_both_end_in_done():
    handshake = Handshake()
    handshake.signals(at(1, "pass"))
    assert handshake.signals(at(2, "pass")) == Signals(ready=True, done=True, verdict="pass", part=2)
    handshake.start()
    handshake.answer(Reply(ok=True, part=3))
    handshake.release(at(3, None))
    assert handshake.signals(at(3, "pass")) == Signals(ready=True, done=True, verdict="pass", part=3)
    assert handshake.signals(at(3, "pass", "stalled")) == Signals(done=True, verdict="unknown", part=3)


def test_a_refusal_does_not_uncover_an_earlier_pass():
    handshake = Handshake()
    handshake.signals(at(1, None))
    handshake.start()
    handshake.answer(Reply(ok=False))
    assert handshake.signals(at(1, "pass")) == Signals(ready=True, done=True, refused=True, verdict="unknown")
    handshake.release(at(1, "pass"))
    assert handshake.signals(at(1, "pass")) == Signals(ready=True)


def test_a_part_that_a_restarted_monitor_gave_up_ends_in_done():
    handshake = Handshake()
    handshake.start()
    handshake.answer(Reply(ok=True, part=8))
    restarted = PlantView("running", 1, replace(at(8, None).state, part=None, last_parts=(at(8, "unknown").part,)))
    assert handshake.signals(restarted) == Signals(ready=True, done=True, verdict="unknown", part=8)
