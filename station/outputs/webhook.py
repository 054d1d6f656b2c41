"""Webhooks: one HTTP POST of JSON for each verdict or alarm event."""

import http.client
import urllib.error
import urllib.request
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlsplit

from ...stream.errors import InputError
from ...stream.results import Event, Result
from ...stream.sockets import is_loopback
from ..rig.outputs import WebhookTable
from .outbox import Letter
from .output import Output, OutputError, Station
from .tls import certificate_hint, client_context


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Refuses HTTP redirects: urllib would follow with a GET, dropping the body and taking the token elsewhere."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _is_header_text(text: str) -> bool:
    return text.isascii() and text.isprintable() and " " not in text


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.username
    except ValueError:
        return False
    return bool(usable) and _is_header_text(url)


class WebhookOutput(Output):
    """Posts each message as JSON. Any 2xx answer counts as delivered."""

    def __init__(self, table: WebhookTable, station: Station) -> None:
        self.name = f"webhook-{table.name}"
        self._table, self.patience_s = table, Output.patience_s + 3 * table.timeout_s
        key = f"outputs.webhooks ({table.name})"
        self._url = table.url.reveal()
        if not _is_web_address(self._url):
            raise InputError(f"{key}: url must hold an http:// or https:// address, with no spaces and no user name")
        self._headers = {"Content-Type": "application/json", "User-Agent": "tubewatch"}
        if table.token:
            if not _is_header_text(token := table.token.reveal()):
                raise InputError(f"{key}: token must be one word of ASCII characters")
            address = urlsplit(self._url)
            if not (address.scheme == "https" or table.allow_unencrypted or is_loopback(address.hostname or "")):
                cure = "use an https:// address, or set allow_unencrypted = true"
                raise InputError(f"{key}: the token would cross the network in clear; {cure}")
            self._headers["Authorization"] = f"Bearer {token}"
        https = urllib.request.HTTPSHandler(context=client_context(key, table.ca_file))
        self._opener = urllib.request.build_opener(_NoRedirects, https)

    def wants(self, content: Result | Event) -> bool:
        if isinstance(content, Result):
            return (content.verdict or "unknown") in self._table.verdicts
        return content.priority in self._table.priorities

    def deliver(self, letters: Sequence[Letter]) -> None:
        for letter in letters:
            request = urllib.request.Request(self._url, letter.json(), self._headers | {"Idempotency-Key": letter.id})
            try:
                self._opener.open(request, timeout=self._table.timeout_s).close()
            except urllib.error.HTTPError as error:
                error.close()
                raise OutputError(f"the server answered {error.code}") from None
            except (OSError, http.client.HTTPException) as error:
                cause = error.reason if isinstance(error, urllib.error.URLError) else error
                # An SSL error's `reason` is a code, where its full text may name the host.
                why = getattr(cause, "reason", None) or getattr(cause, "strerror", None) or type(cause).__name__
                raise OutputError(f"the server cannot be reached ({why}{certificate_hint(cause)})") from None
