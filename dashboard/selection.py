"""What one viewer has chosen to look at. The browser keeps it, so it outlives the server."""

import msgspec

from .archive import Search
from .wording import read_moment

MAIN_RECIPE = "(main)"
"""Stands for the main rig in a search, where no `recipe` means all."""


class Selection(msgspec.Struct, frozen=True):
    """The view, the tube, map and part (`held`) on show, and History's search as it was typed.

    `of` is the recipe that Quality and Audit show, and `version` the one of it that Audit does.
    """

    view: str = "line"
    tube: str = ""
    map: str = ""
    held: str = ""
    serial: str = ""
    verdict: str = ""
    since: str = ""
    until: str = ""
    part: str = ""
    page: str = ""
    recipe: str = ""
    of: str = ""
    version: str = ""


def read_selection(data: object) -> Selection:
    """The browser's selection, or the default if it makes no sense."""
    try:
        return msgspec.convert(data, Selection)
    except msgspec.ValidationError:
        return Selection()


def search_of(selection: Selection) -> Search:
    """History's search. Raises ValueError, in words for the page, if a time cannot be read."""
    since, until = read_moment(selection.since), read_moment(selection.until, end=True)
    recipe = "" if selection.recipe == MAIN_RECIPE else selection.recipe or None
    return Search(selection.serial, selection.verdict, since, until, recipe)


def whole_number(text: str) -> int:
    """A number from the address, or 0 if it is none."""
    return int(text) if text.isdecimal() and len(text) < 16 else 0


def page_of(selection: Selection, entries: int, size: int) -> int:
    """The chosen page, counted from 0, among those that there are."""
    return min(whole_number(selection.page), max(0, entries - 1) // size)
