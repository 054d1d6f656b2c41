"""TLS client contexts, for the outputs that connect to a server."""

import ssl
from pathlib import Path

from ...stream.errors import InputError

_STRICT_CODES = range(78, 95)  # OpenSSL's X509_V_ERR_SIGNATURE_ALGORITHM_INCONSISTENCY to _EC_KEY_EXPLICIT_PARAMS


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


def certificate_hint(error: BaseException | str) -> str:
    """What to add to the message of a failed connection, if a certificate breaks RFC 5280's rules."""
    if isinstance(error, ssl.SSLCertVerificationError) and getattr(error, "verify_code", 0) in _STRICT_CODES:
        return (
            f"; {error.verify_message}. Python 3.13 and later insist on RFC 5280: issue the CA with critical "
            "basicConstraints and keyUsage=keyCertSign, and each certificate with its key identifiers"
        )
    return ""
