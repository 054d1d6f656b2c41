"""Messages for people, by mail, chat or pager, through Apprise."""

import logging
from collections.abc import Sequence

import apprise

from ...stream.errors import InputError
from ...stream.results import Event, Result
from ..rig.outputs import NotificationTable
from .outbox import Letter
from .output import Output, OutputError, Station

_LONGEST_LINE = 300


class NotificationOutput(Output):
    """Sends a notification for each raised or cleared alarm that is not shelved, and for the chosen verdicts."""

    # What piles up during an outage goes out as a few digests, not as a flood.
    batch = 20
    # Apprise reports a failure if one of an address's recipients fails, and the others get each retry.
    retry_s = (2.0, 300.0)
    patience_s = 600.0
    takes_history = False

    def __init__(self, table: NotificationTable, station: Station) -> None:
        self.name = f"notification-{table.name}"
        self._table = table
        # These libraries log the addresses that they are given, and the addresses hold passwords.
        for library in ("apprise", "urllib3", "requests_oauthlib"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
            logging.getLogger(library).disabled = True
        self._service = apprise.Apprise()
        if not self._service.add(table.url.reveal()):
            raise InputError(
                f"outputs.notifications ({table.name}): url does not hold an address that Apprise knows; "
                "`apprise --details` lists their forms"
            )
        if len(self._service) > 1:
            raise InputError(
                f"outputs.notifications ({table.name}): url holds several addresses; give each a table of its own, "
                "so that one that is away does not have the others told again and again"
            )
        for service in self._service:
            # Services limit a message's length, and by default the rest is lost.
            if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
                service.overflow_mode = apprise.OverflowMode.SPLIT

    def wants(self, content: Result | Event) -> bool:
        if isinstance(content, Result):
            return (content.verdict or "unknown") in self._table.verdicts
        in_service = content.kind in ("raised", "cleared", "unshelved") and content.until_ns is None
        return in_service and content.priority in self._table.priorities

    def deliver(self, letters: Sequence[Letter]) -> None:
        contents = [letter.content for letter in letters]
        subject = _subject(contents[0]) if len(letters) == 1 else f"{len(letters)} messages"
        bad_news = any(c.verdict != "pass" if isinstance(c, Result) else c.kind != "cleared" for c in contents)
        if not self._service.notify(
            title=_one_line(f"{letters[0].station}: {subject}"),
            body="\n".join(f"{_one_line(_sentence(letter.content))} [{letter.id}]" for letter in letters),
            notify_type=apprise.NotifyType.WARNING if bad_news else apprise.NotifyType.SUCCESS,
            # Said to be text, a serial number is escaped for the services that take HTML.
            body_format=apprise.NotifyFormat.TEXT,
        ):
            raise OutputError("the service is away, or refused the message")


def _subject(content: Result | Event) -> str:
    if isinstance(content, Result):
        return f"part {content.serial}: {content.verdict or 'unknown'}"
    return f"{content.priority} alarm {content.kind}"


def _sentence(content: Result | Event) -> str:
    if isinstance(content, Event):
        return f"{_subject(content)}: {content.text}"
    flagged = ", ".join(f"{r.name} {r.status}" for r in content.regions if r.status != "ok")
    return _subject(content) + (f" ({flagged})" if flagged else "") + "".join(f". {w}" for w in content.warnings)


def _one_line(text: str) -> str:
    return " ".join(text.split())[:_LONGEST_LINE]
