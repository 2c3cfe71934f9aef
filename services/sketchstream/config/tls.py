"""TLS for the clients of Kafka, Redis and the Schema Registry: the context, and why a handshake fails."""

import socket
import ssl
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from sketchstream.config.security import CERTIFICATES, Security, refuse, setting
from sketchstream.errors import SketchstreamError

PROBE_SECONDS = 2
# OpenSSL's X509_V_ERR_HOSTNAME_MISMATCH and X509_V_ERR_IP_ADDRESS_MISMATCH.
_WRONG_NAME = (62, 64)
_CLIENT_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE", "DECRYPT_ERROR", "ACCESS_DENIED")


def tls_context(security: Security) -> ssl.SSLContext:
    """A client's TLS context, which always verifies the certificate and the host's name.

    A CA file takes the place of the system's authorities.
    """
    ca, cert, key = (setting(security, name) for name in CERTIFICATES)
    context = verifying_context(security.ca_file, ca)
    if security.cert_file:
        load_certificate(context, security.cert_file, security.key_file, cert, key)
    else:
        refuse(security, ("key_file",), "there is no certificate to go with it", f"Set {cert}")
    return context


def verifying_context(ca_file: str | Path | None, ca: str) -> ssl.SSLContext:
    """A client's context with no certificate of its own. `ca` is the setting that names the file."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no certificate in PEM" if isinstance(error, ssl.SSLError) else error.strerror
        raise SketchstreamError(f"Cannot use the file that {ca} names: {cause}. Check that setting.") from None
    # From 3.13, Python would refuse a CA without `keyUsage`, which is what `openssl req -x509` makes.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def load_certificate(
    context: ssl.SSLContext, cert_file: str | Path, key_file: str | Path | None, cert: str, key: str
) -> None:
    """`cert` and `key` are the settings that name the files."""

    def locked() -> NoReturn:
        """OpenSSL would otherwise ask the terminal."""
        raise SketchstreamError(f"The key in {key} has a passphrase. Give one without, such as `openssl pkey` writes.")

    try:
        context.load_cert_chain(cert_file, key_file, locked)
    except OSError as error:
        cause = "they are not a certificate and its key in PEM" if isinstance(error, ssl.SSLError) else None
        raise SketchstreamError(
            f"Cannot use the files that {cert} and {key} name: {cause or error.strerror}. Check both settings."
        ) from None


def certificate_problem(host: str, port: int, security: Security) -> str | None:
    """The cause and the next step, if either side rejects the other's certificate. Blocks."""
    error = _handshake(host, port, tls_context(security))
    if isinstance(error, ssl.SSLCertVerificationError):
        reason = error.verify_message.rstrip(".")
        if error.verify_code in _WRONG_NAME:
            return (
                f"its certificate is not for {host}. Use a name that it has, in {setting(security)} and on the server."
            )
        return (
            f"its certificate is not trusted ({reason}). Set {setting(security, 'ca_file')} to the authority that "
            "signed it, and check that it is still valid."
        )
    if _is_alert(error) and any(alert in str(error) for alert in _CLIENT_ALERTS):
        files = f"{setting(security, 'cert_file')} and {setting(security, 'key_file')}"
        if security.cert_file:
            return f"it rejected the client certificate. Set {files} to one that it trusts."
        return f"it requires a client certificate. Set {files}."
    return None


def speaks_tls(host: str, port: int) -> bool:
    """Whether the port answers a TLS handshake. Blocks.

    No authority is loaded, since a certificate that fails is proof enough.
    """
    error = _handshake(host, port, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    return isinstance(error, ssl.SSLCertVerificationError) or _is_alert(error)


def _is_alert(error: OSError | None) -> bool:
    return isinstance(error, ssl.SSLError) and "_ALERT_" in str(error)


def _handshake(host: str, port: int, context: ssl.SSLContext) -> OSError | None:
    try:
        with (
            socket.create_connection((host, port), PROBE_SECONDS) as plain,
            context.wrap_socket(plain, server_hostname=host) as secured,
            suppress(TimeoutError),
        ):
            # In TLS 1.3 the verdict on the client follows the handshake. Writing first would lose it to a reset.
            secured.settimeout(1)
            secured.recv(1)
    except OSError as error:
        return error
    return None
