"""`InputError`, the one exception that is shown to users."""


class InputError(ValueError):
    """Bad input. The message names the file, the key or line, and the cure, and is shown without a traceback."""
