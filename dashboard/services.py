"""Dependency injection: the functions that the dashboard needs from layers that it may not import."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..stream.calibration import Array
from ..stream.requests import Reply, Request
from ..stream.results import Result
from ..stream.state import Box


@dataclass(frozen=True)
class Services:
    """`find_tubes` takes a stack of frames.

    `report_html` takes the store's folder, and `part`, `since_ns` and `until_ns` by name.
    """

    ask: Callable[[Request], Reply]
    find_tubes: Callable[[Array], Sequence[Box]]
    report_html: Callable[..., str]
    result_json: Callable[[Result], dict[str, Any]]
