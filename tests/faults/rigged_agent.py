"""The real command, rigged to die at one step of a checkpoint or backfill (DIE_AT), or to have a flaw (FLAW)."""

import os
import signal

from sketchstream.agent.dead_letters import DeadLetters
from sketchstream.cli import main
from sketchstream.store import checkpoints
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import PartitionStore
from sketchstream_topologies.ingest.partition import Partition

STEPS = ("counted", "dead letters sent", "staged", "written")


def die_if_at(step):
    if os.environ.get("DIE_AT") == step:
        os.kill(os.getpid(), signal.SIGKILL)


def rig():
    fold, send, commit = Partition._fold, DeadLetters.send, PartitionStore.commit

    def rigged_fold(self):
        fold(self)
        die_if_at("counted")

    async def rigged_send(self, *arguments):
        await send(self, *arguments)
        die_if_at("dead letters sent")

    def rigged_commit(self, claim, offset, written, removed, beat):
        if not any(name.startswith("pane/") for name in written):
            return commit(self, claim, offset, written, removed, beat)
        die_if_at("staged")
        if os.environ.get("FLAW") == "offset apart":
            claim = commit(self, claim, offset, {}, [], beat)
            die_if_at("offset written")
        claim = commit(self, claim, offset, written, removed, beat)
        die_if_at("written")
        return claim

    Partition._fold, DeadLetters.send, PartitionStore.commit = rigged_fold, rigged_send, rigged_commit
    if os.environ.get("DIE_AT") == "backfill copied":
        Backfills.enter = lambda *_: die_if_at("backfill copied")
    if os.environ.get("FLAW") == "no previous offset":
        assert checkpoints._COMMIT.count("found ~= previous") == 1
        checkpoints._COMMIT = checkpoints._COMMIT.replace("found ~= previous", "false")


if __name__ == "__main__":
    rig()
    main()
