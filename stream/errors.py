"""`InputError`, the one exception that is shown to users."""


class InputError(ValueError):
    """Bad input, with a message that names the file, the key or line, and the cure. No traceback is shown."""
