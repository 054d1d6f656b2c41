"""Authentication and certificates of the OPC UA server."""

import hmac
import logging
from typing import Any

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.server import Server
from asyncua.server.user_managers import UserManager
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.x509.oid import ExtendedKeyUsageOID

from ...stream.errors import InputError
from ..rig.outputs import OpcUaTable

_log = logging.getLogger(__name__)
_KEY_USAGES = ("digital_signature", "content_commitment", "key_encipherment", "data_encipherment")
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class OpcUaUserManager(UserManager):
    """One user, who is never an administrator. The library's default makes one of anyone called admin."""

    def __init__(self, table: OpcUaTable) -> None:
        self._login = (table.username, table.password.reveal()) if table.username and table.password else None
        self._identity = _identity(table)

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        """The user of a new session, or None to refuse it."""
        # An open channel is always granted, for discovery. It has no certificate, and must carry no session.
        if self._identity and not certificate:
            return None
        if self._login and not hmac.compare_digest(repr((username, password)).encode(), repr(self._login).encode()):
            return None
        return User(role=UserRole.User, name=username)

    async def guard(self, server: Server) -> None:
        """Set the server's endpoints, certificate and kinds of login."""
        server.set_identity_tokens([ua.UserNameIdentityToken if self._login else ua.AnonymousIdentityToken])
        server.set_security_policy(_ENCRYPTED if self._identity else [ua.SecurityPolicyType.NoSecurity])
        uri = "urn:tubewatch:station"
        if self._identity:
            server.iserver.certificate, server.iserver.private_key, uri = self._identity
        await server.set_application_uri(uri)


def missing_usages(certificate: x509.Certificate) -> list[str]:
    """The key usages that OPC 10000-6, 6.2.2 requires of a server's certificate, and that this one lacks."""
    found = {type(extension.value): extension.value for extension in certificate.extensions}
    wanted = (*_KEY_USAGES, *(["key_cert_sign"] if certificate.issuer == certificate.subject else []))
    missing = [name for name in wanted if not getattr(found.get(x509.KeyUsage), name, False)]
    serves = ExtendedKeyUsageOID.SERVER_AUTH in found.get(x509.ExtendedKeyUsage, ())
    return missing if serves else [*missing, "server_auth"]


def _identity(table: OpcUaTable) -> tuple[x509.Certificate, RSAPrivateKey, str] | None:
    """The certificate, its key, and the application URI in it, which clients compare with the server's own."""
    if not (table.certificate and table.private_key):
        return None
    try:
        public, private = table.certificate.read_bytes(), table.private_key.read_bytes()
        certificate = (x509.load_pem_x509_certificate if b"-----" in public else x509.load_der_x509_certificate)(public)
        load = serialization.load_pem_private_key if b"-----" in private else serialization.load_der_private_key
        key = load(private, None)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uris = names.get_values_for_type(x509.UniformResourceIdentifier)
        if isinstance(key, RSAPrivateKey) and key.public_key() == certificate.public_key() and uris:
            if missing := missing_usages(certificate):
                _log.warning("%s lacks %s, so strict clients will refuse it", table.certificate, ", ".join(missing))
            return certificate, key, uris[0]
        why = "the key is not the certificate's RSA key, or the URI is missing"
    except OSError as error:
        why = f"{error.filename}: {error.strerror}"
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.ExtensionNotFound):
        why = "one is not of the right kind"
    raise InputError(
        f"outputs.opcua: {table.certificate} and {table.private_key} cannot be used ({why}); give a PEM or DER "
        "certificate with a URI among its alternative names, and its RSA key with no passphrase"
    )
