"""The login and TLS settings that the clients of Kafka, Redis and the Schema Registry connect with."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import ClassVar, TypeVar
from urllib.parse import urlsplit

from sketchstream.errors import SketchstreamError

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
OAUTH, MSK_IAM = "OAUTHBEARER", "AWS_MSK_IAM"
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", OAUTH, MSK_IAM)
CERTIFICATES = ("ca_file", "cert_file", "key_file")
_OWN_SETTINGS = {
    OAUTH: ("oauth_token_url", "oauth_scope", "oauth_extensions", "oauth_ca_file"),
    MSK_IAM: ("aws_region",),
}


@dataclass(frozen=True, kw_only=True)
class Security:
    """The login and certificate files for one server. Each kind of server has a subclass.

    Each field is also the setting SKETCHSTREAM_<server>_<field>.

    It has no methods, since each would be part of the public KafkaSecurity. The functions below take their place.
    """

    _server: ClassVar[str]

    user: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: str | Path | None = None
    ca_file: str | Path | None = None
    cert_file: str | Path | None = None
    key_file: str | Path | None = None


@dataclass(frozen=True, kw_only=True)
class RedisSecurity(Security):
    """The login and certificate files for Redis.

    They are checked against the URL on connecting, so that a command that has no use for Redis needs none of them.
    """

    _server = "redis"


@dataclass(frozen=True, kw_only=True)
class KafkaSecurity(Security):
    """How to connect to a secured Kafka.

        KafkaSecurity(protocol="SASL_SSL", mechanism="SCRAM-SHA-512", user="reports", password=secret)

    The files are PEM. With no `ca_file`, the system's authorities are trusted. `cert_file` is for mutual TLS.

    With the mechanism OAUTHBEARER, `user` and `password` are a client's id and secret, for the issuer at
    `oauth_token_url`. AWS_MSK_IAM takes neither, and finds credentials as AWS's own tools do.
    """

    _server = "kafka"

    protocol: str = "PLAINTEXT"
    mechanism: str | None = None
    oauth_token_url: str | None = None
    oauth_scope: str | None = None
    oauth_extensions: str | None = None
    oauth_ca_file: str | Path | None = None
    aws_region: str | None = None

    def __post_init__(self) -> None:
        protocol = setting(self, "protocol")
        if self.protocol not in PROTOCOLS:
            raise SketchstreamError(f"{protocol} is {self.protocol!r}. Set it to one of {', '.join(PROTOCOLS)}.")
        if not has_tls(self):
            refuse(self, CERTIFICATES, f"{self.protocol} has no TLS", f"Set {protocol} to SSL or SASL_SSL")
        if not has_sasl(self):
            names: tuple[str, ...] = "user", "password", "password_file", "mechanism"
            refuse(self, names, f"{self.protocol} has no SASL", f"Set {protocol} to SASL_SSL or SASL_PLAINTEXT")
        elif self.mechanism not in MECHANISMS:
            mechanism = setting(self, "mechanism")
            raise SketchstreamError(
                f"{self.protocol} needs a mechanism. Set {mechanism} to one of {', '.join(MECHANISMS)}."
            )
        elif self.mechanism == MSK_IAM:
            _check_msk_iam(self)
        elif not self.user:
            raise SketchstreamError(f"{self.protocol} needs a user. Set {setting(self, 'user')}.")
        elif not read_password(self):
            password = setting(self, "password")
            raise SketchstreamError(f"{self.protocol} needs a password. Set {password} or {password}_FILE.")
        for owner, names in _OWN_SETTINGS.items():
            if self.mechanism != owner:
                refuse(self, names, f"it is only for {owner}", f"Set {setting(self, 'mechanism')} to that")
        if self.mechanism == OAUTH:
            _check_oauth(self)


def _check_oauth(security: KafkaSecurity) -> None:
    url_setting, url = setting(security, "oauth_token_url"), security.oauth_token_url or ""
    try:
        parts = urlsplit(url)
        # Messages repeat the URL, so one that may hold a secret must not get that far.
        is_url = re.fullmatch("https?://[!-~]+", url) and parts.hostname and parts.port != 0
        if not is_url or "@" in url or "secret" in parts.query.lower():
            raise ValueError
    except ValueError:
        raise SketchstreamError(
            f"{OAUTH} needs the issuer's token endpoint. Set {url_setting} to a URL like https://login.example/token, "
            f"with the client's id and secret in {setting(security, 'user')} and {setting(security, 'password')}."
        ) from None
    if parts.scheme == "http":
        refuse(security, ("oauth_ca_file",), "the issuer's URL has no TLS", f"Begin {url_setting} with https://")
    oauth_extensions(security)


def _check_msk_iam(security: KafkaSecurity) -> None:
    if not has_tls(security):
        raise SketchstreamError(f"{MSK_IAM} needs TLS. Set {setting(security, 'protocol')} to SASL_SSL.")
    because = f"{MSK_IAM} logs in with AWS credentials"
    refuse(security, ("user", "password", "password_file"), because, f"Change {setting(security, 'mechanism')}")
    aws_region(security)


def oauth_extensions(security: KafkaSecurity) -> dict[str, str]:
    """The SASL extensions, whose names and values RFC 7628 restricts."""
    parts = (security.oauth_extensions or "").split(",")
    pairs = [re.fullmatch(r"\s*(?!auth\b)([A-Za-z]+) *= *([!-~][ -~]*?)\s*", part) for part in parts if part.strip()]
    if not all(pairs):
        raise SketchstreamError(
            f"Cannot read {setting(security, 'oauth_extensions')}. "
            "Write it like logicalCluster=lkc-123,identityPoolId=pool-456, with only letters in the names."
        )
    return {pair[1]: pair[2] for pair in pairs if pair}


def aws_region(security: KafkaSecurity) -> str:
    region = security.aws_region or os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or ""
    if not re.fullmatch("[a-z]+(-[a-z]+)+-[0-9]+", region):
        raise SketchstreamError(
            f"{MSK_IAM} needs the cluster's region. Set {setting(security, 'aws_region')} to one like eu-west-1."
        )
    return region


_Kind = TypeVar("_Kind", bound=Security)


def setting(owner: Security | type[Security], name: str = "") -> str:
    """The variable of one field, or with no name, that of the server's address."""
    return f"SKETCHSTREAM_{owner._server}_{name}".upper().removesuffix("_")


def resolve_security(kind: type[_Kind], flags: Mapping[str, str | None]) -> _Kind:
    """One server's security settings: from the flags, which are named like `kafka_user`, else the environment.

    An empty value is no value.
    """
    given = {each.name: flags.get(f"{kind._server}_{each.name}") for each in fields(kind)}
    values = {name: value or os.environ.get(setting(kind, name)) for name, value in given.items()}
    if given["password_file"]:
        del values["password"]
    return kind(**{name: value for name, value in values.items() if value})


def has_tls(security: KafkaSecurity) -> bool:
    return security.protocol.endswith("SSL")


def has_sasl(security: KafkaSecurity) -> bool:
    return security.protocol.startswith("SASL")


def has_token(security: KafkaSecurity) -> bool:
    return security.mechanism in (OAUTH, MSK_IAM)


def refuse(security: Security, names: tuple[str, ...], because: str, remedy: str) -> None:
    """Fails if any of these is set. Ignoring it would leave a connection less protected than its owner believes."""
    for name in names:
        if getattr(security, name):
            raise SketchstreamError(f"{setting(security, name)} is set, but {because}. {remedy}, or unset it.")


def read_password(security: Security) -> str | None:
    file_setting = setting(security, "password_file")
    if security.password and security.password_file:
        raise SketchstreamError(f"{setting(security, 'password')} and {file_setting} are both set. Keep one of them.")
    return read_secret(security.password_file, file_setting) if security.password_file else security.password


def read_secret(file: str | Path, named_in: str) -> str:
    """The secret in a file.

    Errors leave out the file's name, which may be the secret itself, put in the wrong setting.
    """
    try:
        secret = Path(file).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise SketchstreamError(f"Cannot read the file that {named_in} names: {cause}. Check that setting.") from None
    if not secret:
        raise SketchstreamError(f"The file that {named_in} names is empty. Put the password in it.")
    return secret
