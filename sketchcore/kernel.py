"""Finds the optional compiled kernel, by SKETCHSTREAM_KERNEL. Whatever calls it has a twin that gives the same result.

Callers read `kernel.compiled` each time, so that a test can run both.
"""

import os
from importlib import import_module
from typing import Any

SETTING = "SKETCHSTREAM_KERNEL"
_PACKAGE, _INTERFACE = "sketchstream-kernel", 1


def _load(choice: str) -> tuple[Any, str]:
    """The kernel's module or None, and why."""
    if choice not in ("auto", "on"):
        return None, f"{SETTING} is {choice}"
    try:
        module = import_module("sketchstream_kernel")
    except ImportError as error:
        return None, f"{_PACKAGE} is not installed" if isinstance(error, ModuleNotFoundError) else f"it fails: {error}"
    if module.INTERFACE != _INTERFACE:
        return None, f"{_PACKAGE} was built for another version"
    return module, f"{_PACKAGE} is installed"


choice = os.environ.get(SETTING, "").strip().lower() or "auto"
compiled, reason = _load(choice)
