import pytest

from sketchstream.files import chunks


@pytest.fixture
def small_chunks(monkeypatch):
    """Makes a file of a few kilobytes span many batches."""
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 509)
