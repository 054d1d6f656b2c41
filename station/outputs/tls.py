"""TLS client contexts, for the outputs that connect to a server."""

import ssl
from pathlib import Path

from ...stream.errors import InputError


def client_context(
    key: str, ca_file: Path | None, certificate: Path | None = None, private_key: Path | None = None
) -> ssl.SSLContext:
    """A context that checks the peer's certificate and name. `key` is the rig's table, for errors."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{key}.ca_file: {ca_file} cannot be read ({error.strerror}); give a PEM file") from error
    if certificate:
        try:
            # Without a password given here, OpenSSL would wait for one at the terminal.
            context.load_cert_chain(certificate, private_key, password="")
        except OSError as error:
            cure = "give PEM files that belong together, with no passphrase on the key"
            raise InputError(f"{key}.certificate: {certificate} cannot be used ({error.strerror}); {cure}") from error
    return context
