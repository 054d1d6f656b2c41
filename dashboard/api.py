"""The HTTP API. The pages act through the same routes as the plant does."""

import asyncio
import io
import tempfile
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, get_args

import msgspec
import numpy as np
import pyarrow as pa
from fastapi import FastAPI, Request, Response
from fastapi.responses import StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from ..stream import requests
from ..stream.audit import AUDIT
from ..stream.errors import InputError
from ..stream.export import write_csv
from ..stream.results import Verdict
from ..stream.schemas import EVENTS, RESULTS
from ..stream.store import Store
from .access import identity_of
from .archive import Archive
from .feed import StationSubscription
from .metrics import StationMetrics
from .pictures import Pictures, readings
from .questions import FindQuestion, PartsQuestion, StudyQuestion, teachable_parts
from .selection import Selection, search_of, whole_number
from .services import Services
from .users import Role

ACTIONS: dict[str, tuple[Any, Role]] = {
    "/api/parts/start": (requests.StartPart, "operator"),
    "/api/parts/abort": (requests.AbortPart, "operator"),
    "/api/alarms/acknowledge": (requests.Acknowledge, "operator"),
    "/api/alarms/shelve": (requests.Shelve, "operator"),
    "/api/playback": (requests.Play, "operator"),
    "/api/setup/read": (requests.ReadSetup, "viewer"),
    "/api/setup": (requests.SaveSetup, "engineer"),
    "/api/masters": (requests.SaveMasters, "engineer"),
    "/api/teach": (requests.TeachIn, "engineer"),
    "/api/recipes/restore": (requests.Restore, "engineer"),
}
"""By route, the request that it makes of the monitor and the least role that may."""
_OF_PARTS = ("serial", "verdict", "recipe")


class _Download(NamedTuple):
    """A CSV file: its columns, the store's table that its rows come from, and its filters besides the times."""

    schema: pa.Schema
    source: str
    filters: tuple[str, ...]


_DOWNLOADS = {
    "parts": _Download(RESULTS, "parts", _OF_PARTS),
    "results": _Download(RESULTS, "results", ("serial", "verdict")),
    "events": _Download(EVENTS, "events", ("serial",)),
    "audit": _Download(AUDIT, "events", ()),
}


def _json(content: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, {"Cache-Control": "no-store"}, "application/json")


def _refusal(status: int, text: str) -> Response:
    return _json({"ok": False, "text": text}, status)


def _attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="tubewatch-{name}"'}


def _refuse_unknown(given: Iterable[str], keys: Sequence[str]) -> None:
    """A mistyped key must not pass for an absent one, which might mean "all alarms" or "all parts"."""
    if unknown := sorted(set(given) - set(keys)):
        raise ValueError(f"unknown key {unknown[0]!r}; the keys are: {', '.join(keys) or 'none'}")


def _read_query(request: Request, keys: Sequence[str]) -> Selection:
    _refuse_unknown(request.query_params, keys)
    query = Selection(**request.query_params)
    if query.verdict not in ("", *get_args(Verdict)):
        raise ValueError("verdict is pass, fail or unknown")
    if query.part and not whole_number(query.part):
        raise ValueError("part is a part's number, from 1")
    return query


def _read_body(body: bytes, kind: Any) -> Any:
    fields = msgspec.json.decode(body.strip() or b"{}", type=dict[str, Any])
    _refuse_unknown(fields, kind.__struct_fields__)
    return msgspec.convert(fields, kind)


def _question(kind: Any, answer: Callable[[Any], dict[str, Any]]) -> Callable[[Request], Awaitable[Response]]:
    """A route that reads a `kind` of question, and answers it on a worker thread."""

    async def route(request: Request) -> Response:
        try:
            question = _read_body(await request.body(), kind)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            return _refusal(400, f"The request cannot be read: {error}")
        try:
            return _json({"ok": True} | await asyncio.to_thread(answer, question))
        except ValueError as error:
            return _refusal(409, str(error))

    return route


class Api:
    """The routes. Those that are not `async` run on worker threads, as they read the store or compute."""

    def __init__(self, feed: StationSubscription, archive: Archive, services: Services, has_users: bool) -> None:
        self._feed, self._archive, self._services, self._has_users = feed, archive, services, has_users
        self._pictures = Pictures(feed)
        self._registry = CollectorRegistry()
        self._registry.register(StationMetrics(feed.snapshot, lambda: self._pictures.encodings))

    def add_to(self, server: FastAPI) -> None:
        """Serve the routes."""
        server.add_exception_handler(InputError, lambda _, error: _refusal(404, str(error)))
        server.add_api_websocket_route("/pictures", self._pictures.serve)
        server.get("/healthz")(self.healthz)
        server.get("/metrics")(self.metrics)
        server.get("/api/status")(self.status)
        server.get("/api/state")(self.state)
        server.get("/api/parts/{number:int}")(self.part)
        server.get("/api/damage")(self.damage)
        server.get("/api/report.html")(self.report)
        server.get("/api/{table}.csv")(self.table)
        server.get("/api/control.html")(self.report)
        server.post("/api/setup/find")(_question(FindQuestion, self._find))
        server.post("/api/teach/parts")(_question(PartsQuestion, self._teachable))
        server.post("/api/teach/propose")(_question(requests.TeachIn, self._propose))
        server.post("/api/study")(_question(StudyQuestion, self._study))
        for path, (kind, role) in ACTIONS.items():
            server.post(path)(self._action(kind, role))
        server.get("/api/{rest:path}")(self.no_such_route)

    async def no_such_route(self) -> Response:
        """Dash would answer with its front page."""
        return _refusal(404, "There is no such route to GET.")

    async def healthz(self) -> Response:
        """Open to all, so it tells nothing but whether every process makes progress."""
        snapshot = self._feed.snapshot()
        state = None if snapshot.silent else snapshot.state
        alive = state is not None and not any(process.fault for process in state.health.processes)
        return _json({"ok": alive}, 200 if alive else 503)

    async def metrics(self) -> Response:
        """Prometheus metrics."""
        return Response(generate_latest(self._registry), media_type=CONTENT_TYPE_LATEST)

    async def status(self) -> Response:
        """The latest result."""
        return _json(self._services.result_json(self._feed.snapshot().current()))

    async def state(self) -> Response:
        """The monitor's heartbeat, with the alarms and their ids."""
        snapshot = self._feed.snapshot()
        if snapshot.state is None or snapshot.silent:
            return _refusal(503, snapshot.trouble or "")
        return _json(snapshot.state)

    def part(self, number: int) -> Response:
        """A part's one verdict."""
        snapshot = self._feed.snapshot()
        result, state = snapshot.result, snapshot.state
        if not (result and result.final and result.part == number):
            result = self._archive.reader(state).part(number)
        if result:
            return _json(self._services.result_json(result))
        # A part that has just been started may be ahead of the last heartbeat.
        present = state.part.number if state and state.part else 0
        if number in (present, present + 1):
            return _json({"part": number, "verdict": "unknown", "final": False}, 202)
        damage = self._archive.reader(state).store.damage(["parts"])
        lost = f" It may have been lost, as the store is damaged: {damage[0]}." if damage else ""
        return _refusal(404, f"There is no part {number}.{lost}")

    def damage(self) -> Response:
        """What is known to be damaged, torn or missing in the store."""
        found = self._archive.reader(self._feed.snapshot().state).store.damage()
        return _json([msgspec.structs.asdict(each) | {"text": str(each)} for each in found])

    def report(self, request: Request) -> Response:
        """The printable report of a part or a period, or the control charts of a tube."""
        is_control = request.url.path.endswith("/control.html")
        try:
            query = _read_query(request, ("tube" if is_control else "part", "since", "until", *_OF_PARTS))
            search, part = search_of(query), whole_number(query.part) or None
        except ValueError as error:
            return _refusal(400, str(error))
        page = self._services.report_html(self._store().folder, part, search, query.tube if is_control else None)
        name = "control-chart.html" if is_control else f"part-{part}.html" if part else "report.html"
        return Response(page, media_type="text/html", headers=_attachment(name))

    def table(self, table: str, request: Request) -> Response:
        """Stored rows as CSV."""
        if (download := _DOWNLOADS.get(table)) is None:
            return _refusal(404, f"The tables are {', '.join(_DOWNLOADS)}.")
        try:
            search = search_of(_read_query(request, ("since", "until", *download.filters)))
        except ValueError as error:
            return _refusal(400, str(error))
        reader = self._archive.reader(self._feed.snapshot().state)

        def chunks() -> Iterator[bytes]:
            with io.TextIOWrapper(tempfile.TemporaryFile(), encoding="utf-8-sig", newline="") as text:
                write_csv(reader.rows(table, search), download.schema, text)
                text.seek(0)
                yield from iter(lambda: text.buffer.read(1 << 20), b"")

        damaged = len(reader.store.damage([download.source]))
        headers = _attachment(f"{table}{'-damaged' * bool(damaged)}.csv") | {"Tubewatch-Damaged": str(damaged)}
        return StreamingResponse(chunks(), media_type="text/csv", headers=headers)

    def _store(self) -> Store:
        return self._archive.reader(self._feed.snapshot().state).store

    def _find(self, question: FindQuestion) -> dict[str, Any]:
        frames = self._feed.stills()
        if not frames:
            raise InputError("No picture has come from the camera yet.")
        stack = np.stack([readings(frame)[0].astype(np.float32) for frame in frames])
        if question.core:
            return {"core": self._services.find_core(stack, question.core)}
        if boxes := self._services.find_tubes(stack):
            return {"regions": boxes}
        raise InputError("No tubes stand out in the picture. Heat or flush them and try again, or draw the regions.")

    def _teachable(self, question: PartsQuestion) -> dict[str, Any]:
        return {"parts": teachable_parts(self._store(), question)}

    def _propose(self, request: requests.TeachIn) -> dict[str, Any]:
        store, state = self._store(), self._feed.snapshot().state
        if not (version := state and state.versions.get(request.recipe or "")):
            raise InputError("There is no such recipe.")
        return {"proposal": self._services.propose(store, version, request)}

    def _study(self, question: StudyQuestion) -> dict[str, Any]:
        search = search_of(Selection(since=question.since, until=question.until))
        return {"html": self._services.study_html(self._store().folder, question, search)}

    def _action(self, kind: Any, role: Role) -> Callable[[Request], Awaitable[Response]]:
        async def act(request: Request) -> Response:
            who = identity_of(request)
            if not who.may(role):
                return _refusal(403, f"This needs the role {role}, and {who.name} has the role {who.role}.")
            try:
                action = _read_body(await request.body(), kind)
            except (msgspec.DecodeError, ValueError, RecursionError) as error:
                return _refusal(400, f"The request cannot be read: {error}")
            if "user" in kind.__struct_fields__ and (who.name or self._has_users):
                # Where users have names, one that is only claimed must not pass for theirs.
                claimed = f"{(getattr(action, 'user', None) or 'someone')[:40]} (shared secret)"
                action = msgspec.structs.replace(action, user=who.name or claimed)
            snapshot = self._feed.snapshot()
            if snapshot.silent:
                return _refusal(503, snapshot.trouble or "")
            reply = await asyncio.to_thread(self._services.ask, action)
            return _json(reply, 200 if reply.ok else 409)

        return act
