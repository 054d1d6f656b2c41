"""Setting GenICam features, and making sure that they took."""

import math

from .connection import Connection, Refused, Setting


def plain(value: Setting) -> str:
    """A value's spelling without what firmware varies in: case, spaces, and On for true."""
    text = str(value).replace(" ", "").lower()
    return {"on": "true", "off": "false"}.get(text, text)


def read(camera: Connection, feature: str) -> Setting:
    """A feature's value. Raises `Refused` if the camera has no such feature."""
    if not camera.has(feature):
        raise Refused(f"it has no feature {feature}")
    return camera.read(feature)


def apply(camera: Connection, feature: str, wanted: Setting) -> None:
    """Set a feature and read it back. One that already has the value is left alone, as it may be locked."""
    present = read(camera, feature)
    if _same(present, wanted):
        return
    try:
        camera.write(feature, _typed(camera, feature, present, wanted))
    except Refused as error:
        raise Refused(f"{feature} cannot be set to {wanted}: {error}") from error
    if not _same(found := camera.read(feature), wanted):
        raise Refused(f"{feature} was set to {wanted}, but reads back as {found}")


def _same(found: Setting, wanted: Setting) -> bool:
    if isinstance(found, float) and not isinstance(wanted, str):
        return math.isclose(found, wanted, rel_tol=0.01)  # cameras round to their own steps
    return found == wanted or plain(found) == plain(wanted)


def _typed(camera: Connection, feature: str, present: Setting, wanted: Setting) -> Setting:
    if entries := camera.entries(feature):
        for entry in entries:
            if plain(entry) == plain(wanted):
                return entry
        raise Refused(f"it takes {', '.join(entries)}")
    if isinstance(present, bool):
        if plain(wanted) not in ("true", "false"):
            raise Refused("it takes true or false")
        return plain(wanted) == "true"
    if isinstance(present, str):
        return str(wanted)
    if isinstance(wanted, str | bool) or (isinstance(present, int) and wanted != int(wanted)):
        raise Refused("it takes a whole number" if isinstance(present, int) else "it takes a number")
    return type(present)(wanted)
