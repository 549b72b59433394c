"""The release."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.7.0"


@functools.cache
def code_digest() -> str:
    """It changes whenever any of the package's source does, so that nothing stale is taken from a cache."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(
        b"".join([__version__.encode(), *(file.read_bytes() for file in files)])
    ).hexdigest()
