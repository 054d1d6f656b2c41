"""Listening sockets and event loops that behave the same on Linux and Windows."""

import asyncio
import socket
from collections.abc import Coroutine
from typing import Any


def run_on_selector_loop(work: Coroutine[Any, Any, Any]) -> None:
    """Run a server. Windows' default Proactor loop closes a listener when a client resets during `accept`."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(work)


def check_port_is_free(host: str, port: int) -> None:
    """Raise `OSError` if something listens there. On Windows, a library that sets SO_REUSEADDR would bind as well."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family) as probe:
        probe.setsockopt(socket.SOL_SOCKET, getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR), 1)
        probe.bind((host, port))
