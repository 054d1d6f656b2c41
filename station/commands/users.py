"""`tubewatch users`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError


def users(
    file: Annotated[Path, typer.Argument(help="The users file that [dashboard] names.")],
    add: Annotated[str | None, typer.Option(metavar="NAME", help="Add a user. Needs --role.")] = None,
    change: Annotated[str | None, typer.Option(metavar="NAME", help="Give a user another --role.")] = None,
    password: Annotated[str | None, typer.Option(metavar="NAME", help="Give a user a new password.")] = None,
    remove: Annotated[str | None, typer.Option(metavar="NAME", help="Remove a user.")] = None,
    role: Annotated[str | None, typer.Option("--role", metavar="ROLE", help="viewer, operator or engineer.")] = None,
) -> None:
    """List or change the dashboard's users, also while it runs. Passwords are asked for, or read from a pipe."""
    from ...dashboard.users import ROLES, Role, Users

    book, roles = Users(file), dict[str, Role](zip(ROLES, ROLES, strict=True))
    known = roles.get((role or "").lower())
    if sum(name is not None for name in (add, change, password, remove)) > 1:
        raise InputError("give only one of --add, --change, --password and --remove")
    if add is None and change is None and role:
        raise InputError("--role goes with --add or --change")
    if (add is not None or change is not None) and known is None:
        raise InputError(f"give --role as one of: {', '.join(ROLES)}")
    if add is not None and known:
        book.add(add, known, _asked_password())
    elif change is not None:
        book.change(change, role=known)
    elif password is not None:
        book.change(password, password=_asked_password())
    elif remove is not None:
        book.remove(remove)
    for user in book.read().values():
        typer.echo(f"{user.role:<9} {user.name}")


def _asked_password() -> str:
    if sys.stdin.isatty():
        return typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    return sys.stdin.readline().removeprefix("\ufeff").rstrip("\r\n")
