import ssl
import subprocess

import pytest

from support.plant import make_certificate
from tubewatch.station.outputs.tls import certificate_hint, client_context


def test_a_home_made_ca_that_strict_checking_refuses_is_explained(tmp_path):
    ca, ca_key = make_certificate(tmp_path, "ca", usable=False)
    leaf, key = tmp_path / "leaf.pem", tmp_path / "leaf.key"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=broker", "-keyout", key]
    subprocess.run([*command, "-CA", ca, "-CAkey", ca_key, "-out", leaf], check=True, capture_output=True)
    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), client_context("outputs.mqtt", ca)
    server.load_cert_chain(leaf, key)
    client.verify_flags |= ssl.VERIFY_X509_STRICT  # The default from Python 3.13 on.
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = client.wrap_bio(down, up, server_hostname="broker"), server.wrap_bio(up, down, server_side=True)
    for end in ends:
        with pytest.raises(ssl.SSLWantReadError):
            end.do_handshake()
    with pytest.raises(ssl.SSLCertVerificationError) as refusal:
        ends[0].do_handshake()
    assert "RFC 5280" in certificate_hint(refusal.value) and certificate_hint(OSError()) == ""
