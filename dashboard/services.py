"""Dependency injection: the functions that the dashboard needs from layers that it may not import."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from ..stream.calibration import Array
from ..stream.errors import InputError
from ..stream.requests import Reply, Request, TeachIn
from ..stream.results import Result
from ..stream.state import Box, Core
from ..stream.store import Store
from ..stream.teaching import Proposal
from .archive import Search
from .questions import StudyQuestion


def _absent(*_: object) -> NoReturn:
    raise InputError("This dashboard was started without that service.")


@dataclass(frozen=True)
class Services:
    """The finders take a stack of frames, and the reports the store's folder.

    `report_html` takes a part, a search and a tube, and `propose` the version of the recipe that is in use.
    """

    ask: Callable[[Request], Reply]
    find_tubes: Callable[[Array], Sequence[Box]]
    report_html: Callable[[Path, int | None, Search, str | None], str]
    result_json: Callable[[Result], dict[str, Any]]
    find_core: Callable[[Array, Core], Core] = _absent
    study_html: Callable[[Path, StudyQuestion, Search], str] = _absent
    propose: Callable[[Store, str, TeachIn], Proposal] = _absent
