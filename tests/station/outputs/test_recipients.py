"""Webhooks and notifications, and through them the queue on disk."""

import itertools
import logging
from unittest.mock import Mock

import pytest

from support.plant import WebServer
from support.station import wait_until
from support.stores import stored
from tubewatch.station.outputs.outbox import alarms_after
from tubewatch.station.outputs.webhook import WebhookOutput
from tubewatch.station.rig.outputs import WebhookTable
from tubewatch.stream import Event, Store
from tubewatch.stream.errors import InputError

HOOK = "[[webhooks]]\nurl.env = 'HOOK'\n"


@pytest.fixture
def server(monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    with WebServer() as started:
        monkeypatch.setenv("HOOK", f"http://{started.address}/s3cret")
        monkeypatch.setenv("NOTIFY", f"json://user:s3cret@{started.address}/s3cret")
        monkeypatch.setenv("TOKEN", "s3cret-token")
        yield started


def test_a_webhook_gets_what_it_asks_for_in_order(monitor, server):
    with monitor.outputs(HOOK + "token.env = 'TOKEN'\nverdicts = ['fail']\npriorities = ['high']"):
        monitor.part("pass")
        monitor.event(priority="low")
        monitor.event("notice")
        monitor.event()
        monitor.part("fail", "é\r\nX: y")
        wait_until(lambda: len(server.taken) == 2)
    assert [body["id"] for _, _, body in server.taken] == [f"{monitor.store.id}-event-3", f"{monitor.store.id}-part-2"]
    _, headers, body = server.taken[1]
    assert (body["type"], body["serial"]) == ("verdict", "é\r\nX: y")
    assert (headers["Authorization"], headers["Idempotency-Key"]) == ("Bearer s3cret-token", body["id"])


@pytest.mark.parametrize("status", [302, 404, 503])
def test_only_success_counts_as_delivered(monitor, server, caplog, status):
    server.status = status
    with monitor.outputs(HOOK):
        monitor.part("pass")
        wait_until(lambda: f"answered {status}" in caplog.text)
        server.status = 200
        wait_until(lambda: "works again" in caplog.text)
    assert len(server.taken) == 1
    assert set(server.attempts) == {"/s3cret"}
    assert "s3cret" not in caplog.text


def test_a_hung_recipient_holds_up_no_other(monitor, server, monkeypatch):
    with WebServer() as hung:
        hung.answering.clear()
        monkeypatch.setenv("HUNG", f"http://{hung.address}")
        with monitor.outputs(HOOK + "[[webhooks]]\nname = 'hung'\nurl.env = 'HUNG'\ntimeout_s = 300"):
            for _ in range(5):
                monitor.part("pass")
            wait_until(lambda: len(server.taken) == 5)
            assert hung.taken == []
            hung.answering.set()
            wait_until(lambda: len(hung.taken) == 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cursor", "parts"), [(None, [1, 2]), ("{torn", [1, 1, 2]), ('{"store": "other", "part": 9}', [1, 1, 2])]
)
def test_a_restart_sends_nothing_twice_unless_the_cursor_is_spoilt(monitor, server, cursor, parts):
    for _ in range(2):
        monitor.part("pass")
        with monitor.outputs(HOOK):
            wait_until(lambda: server.taken and server.taken[-1][2]["part"] == monitor.state.part.number)
        if cursor:
            (monitor.folder / "outputs/webhook-main.json").write_text(cursor)
    assert [body["part"] for _, _, body in server.taken] == parts


@pytest.mark.slow
def test_people_get_a_digest_after_an_outage_and_nothing_from_the_shelf(monitor, server, caplog):
    monitor.event()
    monitor.event("cleared", text="on the shelf", until_ns=1)
    monitor.event("acknowledged")
    monitor.part("pass")
    monitor.part("fail", "A\n2")
    server.status = 500
    with monitor.outputs("[[notifications]]\nurl.env = 'NOTIFY'\nverdicts = ['fail']"):
        wait_until(lambda: "refused the message" in caplog.text)
        server.status = 200
        wait_until(lambda: server.taken)
    ((_, _, message),) = server.taken
    assert message["title"] == "Line 1: 2 messages"
    alarm, verdict = message["message"].splitlines()
    assert alarm == f"high alarm raised: T01 is starved [{monitor.store.id}-event-1]"
    assert verdict.startswith("part A 2: fail (")
    assert "s3cret" not in caplog.text
    assert not any(b"s3cret" in path.read_bytes() for path in monitor.folder.rglob("*") if path.is_file())


@pytest.mark.parametrize(
    ("table", "url"),
    [
        *(("webhooks", url) for url in ("file:///s3cret", "http://127.0.0.1:s3cret/", "http://a:s3cret@127.0.0.1", "")),
        ("notifications", "nothing://s3cret"),
        ("notifications", "json://127.0.0.1/s3cret json://127.0.0.1/other"),
    ],
)
def test_an_unusable_address_is_refused_without_being_shown(monitor, monkeypatch, caplog, table, url):
    monkeypatch.setenv("URL", url)
    with pytest.raises(InputError, match=r"(?i)url") as refusal, monitor.outputs(f"[[{table}]]\nurl.env = 'URL'"):
        pass
    assert "s3cret" not in str(refusal.value) + caplog.text


def test_people_who_are_new_to_a_store_are_spared_its_history_but_miss_nothing_after(monitor, server):
    monitor.part("fail")
    monitor.event(text="last week", age_s=600_000, part=1)
    for number, age_s in enumerate([0, 3600], 1):
        monitor.event(text=f"news {number}", age_s=age_s)
        with monitor.outputs("[[notifications]]\nurl.env = 'NOTIFY'\nverdicts = ['fail']"):
            wait_until(lambda number=number: len(server.taken) == number)
    assert [body["message"].split(" [")[0] for _, _, body in server.taken] == [
        "high alarm raised: news 1",
        "high alarm raised: news 2",
    ]


def test_a_token_is_not_sent_in_clear_to_another_host(monkeypatch):
    monkeypatch.setenv("HOOK", "http://mes.invalid/")
    monkeypatch.setenv("TOKEN", "s3cret")
    with pytest.raises(InputError, match="https://"):
        WebhookOutput(WebhookTable(url={"env": "HOOK"}, token={"env": "TOKEN"}), None)


def test_missed_alarms_are_found_among_other_events_without_reading_the_whole_trail(tmp_path):
    events = [Event("part" if number % 250 else "raised", "", number, number) for number in range(1, 2001)]
    store = Mock(wraps=Store(stored(tmp_path, [], events)))
    assert [event.number for event in itertools.islice(alarms_after(store, 250), 2)] == [500, 750]
    assert max(call.args[0] for call in store.next_events.call_args_list) < 750
    assert [event.number for event in alarms_after(store, 1500)] == [1750, 2000]
