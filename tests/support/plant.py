"""The plant's side of the outputs: a broker, a PLC, an OPC UA client and a web server, all on loopback."""

import contextlib
import getpass
import http.server
import json
import os
import shutil
import socket
import struct
import subprocess
import threading

from paho.mqtt import client as paho

from tubewatch.station.sources.addresses import free_ports

from .shared import require
from .station import wait_until


def free_port():
    return free_ports(1)[0]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def make_certificate(folder, name, alternative_names="IP:127.0.0.1", usable=True):
    """A self-signed certificate and its key, made as the manual says, or unless `usable` with no key usages."""
    require(shutil.which("openssl"), "openssl")
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
    usages = "digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment,keyCertSign"
    command += ["-addext", f"keyUsage=critical,{usages}", "-addext", "extendedKeyUsage=serverAuth,clientAuth"] * usable
    command += ["-addext", f"subjectAltName={alternative_names}", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


class Broker:
    """A real mosquitto that keeps its sessions across a restart."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self._program = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
        require(self._program, "mosquitto")
        self.port = free_port()
        self._config = folder / "mosquitto.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        self._process = subprocess.Popen([self._program, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_until(lambda: listening(self.port))
        return self

    def stop(self, *_):
        self._process.terminate()
        self._process.wait()

    __enter__, __exit__ = start, stop


class Listener:
    """An MQTT subscriber to everything, with a lasting session."""

    def __init__(self, port, name="plant", login=None, ca_file=None):
        self.messages = []
        subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.on_connect = lambda client, *_: client.subscribe("#", qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.reconnect_delay_set(1, 1)
        if login:
            self.client.username_pw_set(*login)
        if ca_file:
            self.client.tls_set(str(ca_file))
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(60)

    def on(self, topic):
        """The JSON of all messages so far on a topic."""
        return [json.loads(message.payload) for message in list(self.messages) if message.topic == topic]

    def settle(self):
        """Return once the broker has this client's acknowledgements of all messages so far."""
        for _ in range(2):
            self.client.publish("settled", "0", qos=1).wait_for_publish(60)

    def state(self):
        return (self.on("tubewatch/state") or [{}])[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


class ModbusRefusal(Exception):
    pass


class Plc:
    """A Modbus TCP client made from the protocol's specification, so that no library is at both ends."""

    NAMES = ("heartbeat", "phase", "ready", "busy", "done", "passed", "verdict", "refused", "part_high", "part")

    def __init__(self, port, unit=1):
        wait_until(lambda: listening(port))
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        self._file = self._socket.makefile("rb")
        self._unit, self._transaction = unit, 0

    def ask(self, function, data):
        self._transaction = (self._transaction + 1) % 65536
        self._socket.sendall(struct.pack(">HHHBB", self._transaction, 0, len(data) + 2, self._unit, function) + data)
        transaction, _, length, unit, answered = struct.unpack(">HHHBB", self._file.read(8))
        body = self._file.read(length - 2)
        assert (transaction, unit, answered & 0x7F) == (self._transaction, self._unit, function)
        if answered & 0x80:
            raise ModbusRefusal(body[0])
        return body

    def read(self, address, form, function=3):
        """Registers, unpacked by a `struct` format."""
        return struct.unpack(form, self.ask(function, struct.pack(">HH", address, struct.calcsize(form) // 2))[1:])

    def write(self, address, value):
        self.ask(6, struct.pack(">HH", address, value))

    def status(self):
        return dict(zip(self.NAMES, self.read(0, ">10H"), strict=True))

    def wait(self, **signals):
        """The first status that shows these signals."""
        return wait_until(lambda: signals.items() <= (status := self.status()).items() and status)

    def start(self, serial=b"", recipe=0):
        self.ask(16, struct.pack(">HHB4H64s", 100, 36, 72, 1, 0, 0, recipe, serial))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()
        self._socket.close()


@contextlib.contextmanager
def opcua_client(port, login=None, security=None):
    """A connected client, whose `events` fill with the station's verdicts and alarms, and `node(path)`."""
    from asyncua import ua
    from asyncua.sync import Client

    wait_until(lambda: listening(port))
    # By default the client hangs up on a server that is a second late, as on a busy machine.
    client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=60, watchdog_intervall=60)
    try:
        if login:
            client.set_user(login[0])
            client.set_password(login[1])
        if security:
            client.set_security_string(security)
        client.connect()
        index = client.get_namespace_index("urn:tubewatch")
        client.node = lambda path: client.get_node(ua.NodeId(path, index))
        client.call = lambda name, *given: client.node("Station").call_method(f"{index}:{name}", *given)
        client.events = []

        class Handler:
            event_notification = client.events.append

        kinds = [client.node("VerdictEventType").nodeid, client.node("AlarmEventType").nodeid]
        client.create_subscription(50, Handler()).subscribe_events(client.nodes.server, kinds, queuesize=1)
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.disconnect()
        if client.tloop.is_alive():
            client.tloop.stop()


class WebServer(http.server.ThreadingHTTPServer):
    """Answers every request with `status`. `taken` holds path, headers and JSON of those answered with 200."""

    def __init__(self, status=200):
        self.status, self.taken, self.attempts = status, [], []
        self.answering = threading.Event()
        self.answering.set()
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.answering.set()
        self.shutdown()
        self.server_close()


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.attempts.append(self.path)
        self.server.answering.wait()
        status = self.server.status
        if status == 200:
            self.server.taken.append((self.path, self.headers, json.loads(body)))
        with contextlib.suppress(OSError):
            self.send_response(status)
            self.send_header("Location", "/moved")
            self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass
