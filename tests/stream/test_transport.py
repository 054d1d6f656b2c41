import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from support.messages import frame
from support.station import wait_until
from tubewatch.drivers.outlet import Preview
from tubewatch.station.sources.addresses import free_ports
from tubewatch.stream import wire
from tubewatch.stream.calibration import Linear
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Stamp
from tubewatch.stream.requests import Reply, StartPart
from tubewatch.stream.sockets import bind_address
from tubewatch.stream.transport import Client, Keys, Publisher, Server, Subscriber

ANY = "tcp://127.0.0.1:*"


def send_all(publisher, messages):
    def send():
        for message in messages:
            while not publisher.send(message):
                pass

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    return thread


@pytest.mark.slow
def test_frame_zero_arrives_whichever_side_starts_first():
    for turn in range(50):
        address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
        early = Subscriber(address, reader=True) if turn % 2 else None
        with Publisher(address, lossless=True) as publisher:
            sending = send_all(publisher, [frame(0)])
            with early or Subscriber(address, reader=True) as reader:
                assert reader.receive(30).stamp.sequence == 0
            sending.join()


def test_a_recording_waits_for_its_reader_and_not_for_an_onlooker():
    with Publisher(ANY, lossless=True) as publisher, Subscriber(publisher.address):
        wait_until(publisher.watched)
        assert not publisher.send(frame(0))


def test_a_paused_reader_loses_nothing_of_a_recording_from_a_reused_buffer():
    buffer, chance = np.empty((512, 640), np.uint16), np.random.default_rng(1)

    def frames():
        for _ in range(120):
            buffer[:] = chance.integers(0, 65535, 640)
            yield Frame(Stamp("camera", zlib.crc32(buffer), 0, 0), buffer, Linear())

    with Publisher(ANY, lossless=True, queue=4) as out, Subscriber(out.address, queue=4, reader=True) as reader:
        sending = send_all(out, frames())
        sending.join(0.5)
        assert sending.is_alive()
        arrived = [reader.receive(30) for _ in range(120)]
        sending.join()
    assert all(zlib.crc32(each.counts) == each.stamp.sequence for each in arrived)


def test_a_paused_subscriber_never_stalls_a_live_camera_and_its_losses_show():
    with Publisher(ANY, queue=8) as camera, Subscriber(camera.address, queue=8) as slow:
        wait_until(camera.watched)
        assert all(camera.send(frame(i, (512, 640))) for i in range(500))
        numbers = [each.stamp.sequence for each in iter(lambda: slow.receive(1), None)]
        camera.send(frame(500))
        late = slow.receive(30)
    assert numbers == sorted(set(numbers)) and 0 < len(numbers) < 100
    assert (late.stamp.sequence, late.calibration) == (500, Linear(0.01))


def test_a_malformed_message_is_counted_and_the_next_is_served():
    with Publisher(ANY) as publisher, Subscriber(publisher.address) as reader:
        wait_until(publisher.watched)
        topic, header, payload = wire.encode(frame(1))
        for parts in ([b"frame"], [topic, b"\xc1", payload], [topic, header, b"short"], [b"other", header, payload]):
            publisher.socket.send_multipart(parts)
        publisher.socket.send_multipart([topic, header, bytes(wire.MAX_PAYLOAD_BYTES + 1)])
        publisher.send(frame(2))
        assert (reader.receive(60).stamp.sequence, reader.malformed) == (2, 5)


def test_a_viewer_gets_few_frames_and_a_late_one_still_gets_a_picture():
    with Preview(ANY) as preview:
        for number in range(100):
            preview.show(frame(number))
        with Subscriber(preview.address) as viewer:
            seen = wait_until(lambda: preview.greet() or viewer.receive(0.1))
    assert (seen.stamp.sequence, seen.counts[0, 0]) == (99, 100)


def test_a_port_in_use_is_named():
    with Publisher(ANY) as first, pytest.raises(InputError, match=f"{first.address} is in use"):
        Publisher(first.address)


def test_ipc_is_refused_in_words_where_it_is_missing(monkeypatch):
    monkeypatch.setattr(zmq, "has", lambda _: False)
    with pytest.raises(InputError, match="use tcp://"):
        Publisher("ipc://frames")
    with Publisher(ANY) as publisher:
        assert publisher.address.startswith("tcp://127.0.0.1:")


def test_only_known_keys_are_served():
    station, guest, stranger = (Keys(zmq.curve_keypair()[1].decode()) for _ in range(3))
    with (
        Publisher(ANY, Keys(station.secret, clients=(guest.public,))) as out,
        Subscriber(out.address) as plain,
        Subscriber(out.address, Keys(stranger.secret, station.public)) as unknown,
        Subscriber(out.address, Keys(guest.secret, station.public)) as listed,
        Subscriber(out.address, station) as own,
    ):
        for line in (own, listed):
            wait_until(lambda line=line: out.send(frame(1)) and line.receive(0.1))
        assert plain.receive(0.3) is None and unknown.receive(0.3) is None


def test_a_request_is_answered_and_a_malformed_one_refused():
    replies = []
    with Server(ANY) as server, zmq.Context() as context, context.socket(zmq.REQ) as raw:
        client = Client(server.address)
        threading.Thread(target=lambda: replies.append(client.ask(StartPart("A/1"), 60))).start()
        wait_until(lambda: server.answer(lambda request: Reply(True, request.serial)) or replies)
        raw.connect(server.address)
        raw.send(b'{"version": 1, "request": {"type": "explode"}}')
        wait_until(lambda: server.answer(pytest.fail) or raw.poll(10))
        assert b"malformed request" in raw.recv()
    assert replies == [Reply(True, "A/1")]
    assert client.ask(StartPart(), 0.1) == Reply(False, "the monitor did not answer")


def test_a_request_that_was_given_up_is_not_carried_out_later():
    handled = []
    with Server("tcp://127.0.0.1:*") as server:
        assert not Client(server.address).ask(StartPart("A"), timeout_s=0.3).ok
        server.answer(lambda request: handled.append(request) or Reply(ok=True))
    assert handled == []


@pytest.mark.slow
def test_a_request_that_comes_at_the_end_of_long_work_is_carried_out():
    with Server(ANY) as server, ThreadPoolExecutor() as pool:
        time.sleep(2.5)
        reply = pool.submit(Client(server.address).ask, StartPart(), 3.0)
        while not reply.done():
            time.sleep(0.05)
            server.answer(lambda request: Reply(ok=True))
    assert reply.result().ok


def test_a_hosts_own_name_that_stands_for_loopback_means_every_interface(monkeypatch):
    numbers = {"camera-pc": "127.0.1.1", "localhost": "127.0.0.1", "127.0.0.1": "127.0.0.1", "named": "192.0.2.7"}
    monkeypatch.setattr("socket.gethostbyname", numbers.get)
    assert [bind_address(f"tcp://{name}:5561")[6:-5] for name in numbers] == [
        "*",
        "127.0.0.1",
        "127.0.0.1",
        "192.0.2.7",
    ]
