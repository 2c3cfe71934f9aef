"""The start of a MySQL connection: the greeting, TLS, and a login whose password is a token.

mysql-mimic's own would take commands after a refused login, and never returns from a name that has no end.
"""

import hmac
import secrets
from hashlib import sha1
from ssl import SSLContext
from typing import NamedTuple

from mysql_mimic import packets
from mysql_mimic.charset import CharacterSet
from mysql_mimic.stream import MysqlStream
from mysql_mimic.types import Capabilities, ServerStatus

from sketchstream.config.access import Access
from sketchstream.mysql.catalogue import require_database
from sketchstream.mysql.errors import refusal
from sketchstream.mysql.variables import VERSION

# Without CLIENT_DEPRECATE_EOF, since mysql-mimic ends a prepared statement's parameters the old way in any case.
CAPABILITIES = (
    Capabilities.CLIENT_PROTOCOL_41
    | Capabilities.CLIENT_LONG_PASSWORD
    | Capabilities.CLIENT_CONNECT_WITH_DB
    | Capabilities.CLIENT_SECURE_CONNECTION
    | Capabilities.CLIENT_PLUGIN_AUTH
    | Capabilities.CLIENT_TRANSACTIONS
)
# Drivers that write values into a statement then escape them as our dialect reads them.
STATUS = ServerStatus.SERVER_STATUS_AUTOCOMMIT | ServerStatus.SERVER_STATUS_NO_BACKSLASH_ESCAPES
_PLUGIN = "mysql_native_password"
# A client's flags, its largest packet, its character set, and zeros. A request for TLS is only this.
_HEAD_BYTES = 32


class Login(NamedTuple):
    user: str
    token: str


async def log_in(stream: MysqlStream, number: int, access: Access, tls: SSLContext | None) -> Login:
    """Raises the refusal, or leaves it to the caller to say OK. With `tls`, the client has to use it.

    A team's token goes with the team's name, and the single token with any. Nothing tells which teams there are.
    """
    nonce, utf8 = secrets.token_urlsafe(15).encode(), CharacterSet.utf8mb4
    offered = CAPABILITIES | Capabilities.CLIENT_SSL if tls else CAPABILITIES
    await stream.write(packets.make_handshake_v10(offered, utf8, VERSION, number, nonce + b"\0", STATUS, _PLUGIN))
    response = await stream.read()
    if (len(response) == _HEAD_BYTES) != bool(tls):
        advice = "takes only connections with TLS; turn it on" if tls else "has no certificate; turn TLS off"
        raise refusal("needs_tls", f"this server {advice} in the client")
    if tls:
        await stream.start_tls(tls)
        response = await stream.read()

    user, proof, database, plugin = _parsed(response)
    if plugin not in ("", _PLUGIN):
        await stream.write(packets.make_auth_switch_request(utf8, _PLUGIN, nonce + b"\0"))
        proof = await stream.read()
    tokens = [
        token
        for token, grant in access.grants().items()
        if hmac.compare_digest(_proof(token, nonce), proof) and grant.team in (None, user)
    ]
    if access.is_required and not tokens:
        advice = "The password is a token, and the user is its team."
        raise refusal("unauthorized", f"the user or the password is wrong. {advice}")
    if database:
        require_database(database)
    return Login(user, tokens[0] if tokens else "")


def _parsed(response: bytes) -> tuple[str, bytes, str, str]:
    """A client's user, its proof of the password, its database and its plugin."""
    flags = int.from_bytes(response[:4], "little")
    user, _, rest = response[_HEAD_BYTES:].partition(b"\0")
    if not (rest and flags & Capabilities.CLIENT_PROTOCOL_41):
        raise refusal("bad_request", "this is not a login of MySQL's protocol; connect with a MySQL client")
    proof, names = rest[1 : 1 + rest[0]], iter(rest[1 + rest[0] :].decode(errors="replace").split("\0"))
    database = next(names) if flags & Capabilities.CLIENT_CONNECT_WITH_DB else ""
    return user.decode(errors="replace"), proof, database, next(names, "")


def _proof(password: str, nonce: bytes) -> bytes:
    once = sha1(password.encode()).digest()
    return bytes(a ^ b for a, b in zip(once, sha1(nonce + sha1(once).digest()).digest(), strict=True))
