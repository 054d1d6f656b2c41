"""Serving the application until told to stop."""

import errno
import mimetypes
import socket
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from ..stream.errors import InputError
from ..stream.listeners import run_on_selector_loop


def listen(host: str, port: int) -> socket.socket:
    """A listening socket, or an InputError that says what to change."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cure = "stop the program that holds it, or choose another with --port"
            raise InputError(f"the dashboard's port {port} is in use; {cure}") from error
        cure = "check host and port under [dashboard]"
        raise InputError(f"the dashboard cannot listen on {host}, port {port} ({error.strerror}); {cure}") from error


@dataclass(frozen=True)
class Certificate:
    """A TLS certificate chain and its private key, as PEM files. With no `private_key` the chain's file holds it."""

    chain: Path
    private_key: Path | None = None

    def check(self) -> None:
        """Raise `InputError` unless a server can use them."""
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.chain, self.private_key, password="")
        except OSError as error:
            files = f"{self.chain} and {self.private_key}" if self.private_key else str(self.chain)
            cure = "give a PEM certificate and its own PEM key, with no passphrase, under [dashboard]"
            raise InputError(f"{files}: cannot be used for TLS ({error.strerror or error}); {cure}") from error


def serve(
    app: ASGIApp,
    listener: socket.socket,
    stop: threading.Event,
    ready: Callable[[], None],
    certificate: Certificate | None = None,
    progress: Callable[[], None] = lambda: None,
) -> None:
    """Call `ready` once requests are answered, and `progress` each second that they are. Return once `stop` is set."""

    async def notify() -> None:
        progress()

    # Windows takes file types from the registry, where other programs may have made scripts plain text.
    for kind, suffix in (("text/javascript", ".js"), ("text/css", ".css"), ("image/svg+xml", ".svg")):
        mimetypes.add_type(kind, suffix)
    if certificate:
        certificate.check()
    config = uvicorn.Config(
        app,
        ssl_certfile=certificate.chain if certificate else None,
        ssl_keyfile=certificate.private_key if certificate else None,
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ws_max_size=1 << 20,
        ws_per_message_deflate=False,  # it would compress each picture again for each viewer
        timeout_graceful_shutdown=2,
        callback_notify=notify,
        timeout_notify=0,
    )
    server = uvicorn.Server(config)
    # Off the main thread, uvicorn leaves signals to the supervisor.
    thread = threading.Thread(target=lambda: run_on_selector_loop(server.serve([listener])), daemon=True)
    thread.start()
    try:
        while thread.is_alive() and not server.started and not stop.wait(0.01):
            pass
        if server.started:
            ready()
        while not stop.wait(0.2):
            if not thread.is_alive():
                raise RuntimeError("the dashboard's server has stopped")
    finally:
        server.should_exit = True
        thread.join(5)
