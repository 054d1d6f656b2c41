"""References to secrets. Their values stay out of the rig file, which is copied into every store."""

import os
from typing import Any, Self

from pydantic import model_validator

from ...drivers.files.text import read_text
from ...drivers.settings import RigPath, Table
from ...stream.errors import InputError

_FORM = 'a secret is given as { env = "NAME" } or { file = "path" }, never written into the rig'


class Secret(Table):
    """Where to find a password, token, key or private address."""

    env: str | None = None
    """The environment variable that holds it."""
    file: RigPath | None = None
    """The file that holds it."""

    @model_validator(mode="before")
    @classmethod
    def _is_not_the_secret_itself(cls, given: Any) -> Any:
        if not isinstance(given, dict | Secret):
            raise ValueError(_FORM)
        return given

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError(_FORM)
        return self

    def reveal(self) -> str:
        """The secret, without white space round it."""
        value = (read_text(self.file) if self.file else os.environ.get(self.env or "", "")).strip()
        if not value:
            place = f"the file {self.file}" if self.file else f"the environment variable {self.env}"
            raise InputError(f"{place} should hold a secret, and is empty or not set")
        return value
