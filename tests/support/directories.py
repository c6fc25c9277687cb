"""Directories for embedded databases."""

import tempfile
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def scratch_directory():
    """Outside pytest's own, which pytest closes to other users, and so to Postgres under root."""
    with tempfile.TemporaryDirectory(prefix="plts-test-") as name:
        yield Path(name)
