"""Takes back the results that wait in a standing query's ledger, for an erasure. They may have the erased values."""

from contextlib import suppress
from typing import Any

from sketchcore.encoding import UNREADABLE, unpack
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.store.keys import ledger_key, stored_ledgers

# In place of a ledger's last step. Its worker answers the windows again.
WITHDRAWN = b"withdrawn"

_WITHDRAW = """
if redis.call('HGET', KEYS[1], 'step') == ARGV[1] then
    redis.call('HSET', KEYS[1], 'step', ARGV[2], 'steps', (tonumber(redis.call('HGET', KEYS[1], 'steps')) or 0) + 1)
end
"""


def withdraw_unsent(checkpoints: Checkpoints, stream: str) -> None:
    client: Any = checkpoints.redis
    for query, ledger in stored_ledgers(checkpoints, [stream]).items():
        with suppress(KeyError, *UNREADABLE):
            if unpack(ledger[b"step"], "step")[1][1]:
                client.register_script(_WITHDRAW)([ledger_key(checkpoints, *query)], [ledger[b"step"], WITHDRAWN])
