"""A result as `analyze --json` and `/api/status` give it."""

from typing import Any

import msgspec

from ...stream.results import Result


def result_json(result: Result) -> dict[str, Any]:
    """Plain data for JSON."""
    return msgspec.json.decode(msgspec.json.encode(result))
