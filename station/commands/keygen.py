"""`tubewatch keygen`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError


def keygen(file: Annotated[Path, typer.Argument(help="Where to write the secret key.")]) -> None:
    """Make a CURVE key for a station on several hosts. Prints its public half."""
    import zmq

    public, secret = zmq.curve_keypair()
    try:
        with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as opened:
            opened.write(secret + b"\n")
    except OSError as error:
        raise InputError(f"{file}: cannot be made ({error.strerror}); give a new file's name") from error
    typer.echo(public.decode())
