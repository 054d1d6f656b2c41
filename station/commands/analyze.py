"""`tubewatch analyze`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError
from ..processes.environment import collect_seldom
from .terminal import Set, print_json, progress

EXIT_CODES = {None: 0, "pass": 0, "fail": 1, "unknown": 3}


def analyze(
    rig: Annotated[Path, typer.Argument(help="The rig file.")],
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    maps: Annotated[Path | None, typer.Option(metavar="FILE.npz", help="Save the maps.")] = None,
    until: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop this long after the first frame.")
    ] = None,
    settings: Set = None,
) -> None:
    """Give the last window's result for a recording. Exits 0 for a pass, 1 for a fail, 3 if the data cannot decide.

    It also exits 0 where the rig sets no limits.
    """
    collect_seldom()
    import numpy as np

    from ..offline.analysis import last_outcome
    from ..offline.api_result import result_json
    from ..rig import load_rig
    from ..sources.streams import duration_s
    from .result_table import print_result

    if until is not None and not 0 < until < math.inf:
        raise InputError(f"--until {until:g}: give a number of seconds above 0")
    if maps and maps.suffix.lower() != ".npz":
        raise InputError(f"--maps {maps}: maps are saved as NumPy arrays, so end the name in .npz")
    loaded = load_rig(rig, settings)
    with progress("Analysing", until or duration_s(loaded)) as advance:
        outcome = last_outcome(loaded, until, advance)
    if maps:
        try:
            with maps.open("wb") as file:
                np.savez_compressed(file, allow_pickle=False, **outcome.maps())
        except OSError as error:
            raise InputError(f"{maps}: cannot be written ({error.strerror}); choose another place") from error
    if json:
        print_json(result_json(outcome.result))
    else:
        print_result(outcome.result)
    raise typer.Exit(EXIT_CODES[outcome.result.verdict])
