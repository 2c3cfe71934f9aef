import os

import pytest

from sketchcore import kernel


@pytest.fixture(autouse=True, scope="session")
def _has_kernel():
    if not kernel.compiled:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no kernel, since {kernel.reason}")
