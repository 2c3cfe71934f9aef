import fcntl
import os
import signal
import sys
import threading
import time

import pytest

from sketchstream.stack import ChildProcess, StackError

WAIT = "import time; print('up', flush=True); time.sleep(600)"


def python(code: str, tmp_path, **options) -> ChildProcess:
    return ChildProcess([sys.executable, "-c", code], log=tmp_path / "child.log", name="Child", **options)


def test_a_failure_shows_the_output_of_this_run_and_the_log(tmp_path):
    (tmp_path / "child.log").write_text("an earlier run\n")
    child = python("import os, sys; sys.exit(os.environ['CAUSE'])", tmp_path, env={"CAUSE": "no disk"})
    with pytest.raises(StackError) as failure:
        child.run()
    assert str(failure.value) == f"Child exited with status 1.\n  no disk\nThe whole log is {tmp_path / 'child.log'}"


def test_a_missing_program_is_named(tmp_path):
    with pytest.raises(StackError, match=r"Cannot run .*absent: No such file"):
        ChildProcess([tmp_path / "absent"], log=tmp_path / "log").run()


def test_waiting_gives_up(tmp_path):
    with python(WAIT, tmp_path) as child, pytest.raises(StackError, match=r"not ready after 0\.1 s"):
        child.wait_until(lambda: False, timeout=0.1)


def test_stop_forces_a_child_that_ignores_sigterm(tmp_path):
    with python(f"import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN); {WAIT}", tmp_path) as child:
        child.wait_until(child.output)
        child.stop(timeout=0.1)
        assert child.returncode == -signal.SIGKILL


def test_the_terminals_ctrl_c_does_not_reach_the_child(tmp_path):
    with python(WAIT, tmp_path) as child:
        assert os.getpgid(child.pid) != os.getpgrp()


def test_the_child_outlives_the_thread_that_started_it(tmp_path):
    child = python(WAIT, tmp_path)
    thread = threading.Thread(target=lambda: (child.start(), child.wait_until(child.output)))
    thread.start()
    thread.join()
    time.sleep(0.2)  # The kernel would send its signal just after the join, and there is no event for its absence.
    child.stop()
    assert child.returncode == -signal.SIGTERM


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_the_child_dies_with_a_killed_parent(tmp_path):
    # The kernel frees a lock when its holder ends, whether or not anything reaps the orphan.
    holder = f"import fcntl; held = open('held', 'w'); fcntl.flock(held, fcntl.LOCK_EX); {WAIT}"
    code = f"""
import pathlib, sys
from sketchstream.stack import ChildProcess
ChildProcess([sys.executable, "-c", {holder!r}], log=pathlib.Path("child.log")).run()
"""
    with python(code, tmp_path, cwd=tmp_path) as parent:
        parent.wait_until(lambda: "up" in parent.output())
        parent.kill()
    deadline = time.monotonic() + 10
    with (tmp_path / "held").open() as held:
        while True:
            try:
                fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                assert time.monotonic() < deadline, "the child outlived its parent"
                time.sleep(0.02)
