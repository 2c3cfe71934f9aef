"""The MySQL login, whose password is a token."""

import hmac
import secrets
from collections.abc import Sequence
from hashlib import sha1

from mysql_mimic.auth import AuthInfo, AuthPlugin, AuthState, Forbidden, IdentityProvider, Success, User

from sketchstream.config.access import Access
from sketchstream.mysql.session import Session

_DENIED = "unauthorized: the user or the password is wrong. The password is a token, and the user is its team."


class Login(AuthPlugin, IdentityProvider):
    """One connection's `mysql_native_password`, which gives the session its token.

    A team's token goes with the team's name, and the single token with any. Nothing tells which teams there are.
    """

    name = client_plugin_name = "mysql_native_password"

    def __init__(self, access: Access, session: Session) -> None:
        self._access, self._session = access, session

    def get_plugins(self) -> Sequence[AuthPlugin]:
        return [self]

    async def get_user(self, username: str) -> User:
        return User(username)

    async def auth(self, auth_info: AuthInfo | None = None) -> AuthState:
        self._session.token = None
        if auth_info and auth_info.handshake_auth_data:
            nonce = auth_info.handshake_auth_data.rstrip(b"\0")
        else:
            nonce = secrets.token_urlsafe(15).encode()
            auth_info = yield nonce + b"\0"
        tokens = [
            token
            for token, grant in self._access.grants().items()
            if hmac.compare_digest(_scrambled(token, nonce), auth_info.data)
            and grant.team in (None, auth_info.username)
        ]
        self._session.token = next(iter(tokens), None) if self._access.is_required else ""
        yield Forbidden(_DENIED) if self._session.token is None else Success(auth_info.username)


def _scrambled(password: str, nonce: bytes) -> bytes:
    once = sha1(password.encode()).digest()
    return bytes(a ^ b for a, b in zip(once, sha1(nonce + sha1(once).digest()).digest(), strict=True))
