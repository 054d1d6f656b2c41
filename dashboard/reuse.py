"""Memoisation of panels, so that each is built once for all viewers."""

import functools
from collections import deque
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import msgspec

Arguments = ParamSpec("Arguments")
Built = TypeVar("Built")


def _same(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return isinstance(a, str | int | float | msgspec.Struct) and type(a) is type(b) and a == b


def reused(build: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
    """Remember the last few answers. Unlike `lru_cache` this takes unhashable arguments, such as results."""
    recent: deque[tuple[Any, Built]] = deque(maxlen=8)

    @functools.wraps(build)
    def answer(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Built:
        key = (args, tuple(kwargs.items()))
        for earlier, built in recent:
            if _same(key, earlier):
                return built
        recent.appendleft((key, build(*args, **kwargs)))
        return recent[0][1]

    return answer
