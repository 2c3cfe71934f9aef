"""Where a token for Kafka comes from: an OAuth issuer, or Amazon's signer. Both block, and `Tokens` calls them."""

import re
import ssl
import time
from base64 import b64encode, urlsafe_b64decode
from contextlib import suppress
from dataclasses import dataclass, field
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import quote, urlencode
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

import msgspec

from sketchstream.config.security import KafkaSecurity, aws_region, read_password, setting
from sketchstream.config.tls import verifying_context
from sketchstream.errors import AccessError, SketchstreamError, UnreachableError

PATIENCE_SECONDS = 5
_MOST_BYTES = 1 << 20
# For a token that does not say how long it lasts.
_ASSUMED_SECONDS = 60
# A signature is good only as long as the temporary credentials behind it, and the signer does not say how long that is.
_SIGNATURE_SECONDS = 60
# The codes of RFC 6749, section 5.2, and the settings that each is about.
_SUSPECTS = {"invalid_scope": ("oauth_scope",), "invalid_request": ("oauth_scope", "oauth_token_url")}


@dataclass(frozen=True, slots=True)
class Token:
    """A bearer token. Its times are by the wall clock, which goes on while a machine sleeps."""

    text: str = field(repr=False)
    renew_at: float
    expires_at: float


class _Grant(msgspec.Struct):
    """An issuer's reply with a token."""

    access_token: str
    expires_in: float | None = None


class _Refusal(msgspec.Struct):
    """An issuer's reply without one. Its description is left out, since it may repeat the secret."""

    error: str


class _Claims(msgspec.Struct):
    """The one claim of a JWT that a client needs."""

    exp: float


class _NoRedirects(HTTPRedirectHandler):
    """Keeps the secret from going to any other address."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def issued_token(security: KafkaSecurity) -> Token:
    """Asks for a token with the client credentials grant (RFC 6749, section 4.4). Reads the secret's file anew."""
    url = security.oauth_token_url or ""
    login = ":".join(
        quote(part or "", "", errors="surrogateescape") for part in (security.user, read_password(security))
    )
    form = {"grant_type": "client_credentials"} | ({"scope": security.oauth_scope} if security.oauth_scope else {})
    headers = {"Authorization": f"Basic {b64encode(login.encode()).decode()}", "Accept": "application/json"}
    context = verifying_context(security.oauth_ca_file, setting(security, "oauth_ca_file"))
    opener = build_opener(_NoRedirects, HTTPSHandler(context=context))
    began = time.time()
    try:
        try:
            response = opener.open(Request(url, urlencode(form).encode(), headers), timeout=PATIENCE_SECONDS)
        except HTTPError as error:
            response = error
        with response:
            status, body = response.status, response.read(_MOST_BYTES)
    except (OSError, HTTPException, UnicodeError) as error:
        raise _no_answer(security, getattr(error, "reason", error)) from None
    with suppress(ValueError, RecursionError):
        # Some issuers write the number as text.
        grant = msgspec.json.decode(body, type=_Grant, strict=False)
        if status == 200 and re.fullmatch(r"[!-~]+", grant.access_token):
            seconds = _lifetime(grant, began)
            return Token(grant.access_token, began + seconds / 2, began + seconds)
    raise _refusal(security, status, body)


def _lifetime(grant: _Grant, now: float) -> float:
    if grant.expires_in and grant.expires_in > 0:
        return grant.expires_in
    with suppress(ValueError, IndexError):
        claims = urlsafe_b64decode(grant.access_token.split(".")[1] + "==")
        if (seconds := msgspec.json.decode(claims, type=_Claims).exp - now) > 0:
            return seconds
    return _ASSUMED_SECONDS


def _no_answer(security: KafkaSecurity, cause: object) -> SketchstreamError:
    issuer, url = f"The OAuth issuer at {security.oauth_token_url}", setting(security, "oauth_token_url")
    if isinstance(cause, ssl.SSLCertVerificationError):
        return AccessError(
            f"{issuer} has a certificate that is not trusted ({cause.verify_message.rstrip('.')}). "
            f"Check {url}, and set {setting(security, 'oauth_ca_file')} to the authority that signed it."
        )
    problem = "did not answer in time" if isinstance(cause, TimeoutError) else "cannot be reached"
    problem = "failed the TLS handshake" if isinstance(cause, ssl.SSLError) else problem
    return UnreachableError(f"{issuer} {problem}. Check {url}.")


def _refusal(security: KafkaSecurity, status: int, body: bytes) -> SketchstreamError:
    issuer = f"The OAuth issuer at {security.oauth_token_url}"
    if status in (408, 429) or status >= 500:
        return UnreachableError(f"{issuer} answered with the status {status}. Check its health and its rate limits.")
    code = ""
    with suppress(ValueError, RecursionError):
        code = msgspec.json.decode(body, type=_Refusal).error
    code = code if re.fullmatch("[a-z_]{1,40}", code) else ""
    if code or status == 401:
        suspects = " and ".join(setting(security, name) for name in _SUSPECTS.get(code, ("user", "password")))
        return AccessError(f"{issuer} refused the client {security.user} ({code or status}). Check {suspects}.")
    return AccessError(
        f"{issuer} answered with the status {status} and no token. "
        f"Set {setting(security, 'oauth_token_url')} to its token endpoint."
    )


def signed_token(security: KafkaSecurity) -> Token:
    """Signs a token for Amazon MSK, with the credentials that AWS's default chain finds."""
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        from botocore.exceptions import ConnectionError as AwsConnectionError
        from botocore.exceptions import CredentialRetrievalError, HTTPClientError
    except ImportError:
        raise SketchstreamError(
            f"{security.mechanism} needs Amazon's signer. Install the extra msk: pip install '.[msk]' in the checkout."
        ) from None
    try:
        text, expires_at_milliseconds = MSKAuthTokenProvider.generate_auth_token(aws_region(security))
    except (AwsConnectionError, HTTPClientError, CredentialRetrievalError) as error:
        raise UnreachableError(f"Cannot fetch AWS credentials for Kafka: {error}. Check their source.") from None
    except Exception as error:
        # Where the chain finds nothing, the signer trips over None.
        cause = "none were found" if isinstance(error, AttributeError) else str(error).rstrip(".")
        raise AccessError(
            f"Cannot use AWS credentials for Kafka: {cause}. Give this process a role, or set AWS_PROFILE or "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        ) from None
    return Token(text, time.time() + _SIGNATURE_SECONDS, expires_at_milliseconds / 1000)
