"""The dashboard as one ASGI application."""

from pathlib import Path

from dash import Dash
from fastapi import FastAPI
from starlette.types import ASGIApp

from .access import Access, Guard
from .api import Api
from .archive import Archive
from .feed import StationSubscription
from .page import page, slots_of
from .push import push
from .services import Services

_INDEX = (Path(__file__).parent / "templates" / "index.html").read_text(encoding="utf-8")


def create_app(feed: StationSubscription, services: Services, access: Access) -> ASGIApp:
    """Pages, API and metrics, behind one guard."""
    archive = Archive()
    server = FastAPI(openapi_url=None)  # its documentation pages would load scripts from the internet
    Api(feed, archive, services, has_users=access.users is not None).add_to(server)
    dash = Dash(
        __name__,
        server=server,  # pyright: ignore[reportArgumentType]
        assets_folder=str(Path(__file__).parent / "assets"),
        index_string=_INDEX,
        title="tubewatch",
        update_title=None,
        add_log_handler=False,
        shared_storage=None,
        enable_mcp=False,
    )
    dash.layout = layout = page()
    slots = slots_of(layout)

    @dash.callback(websocket=True, persistent=True)
    async def serve_viewer() -> None:
        await push(feed, archive, slots)

    return Guard(server, access, dash.csp_hashes())
