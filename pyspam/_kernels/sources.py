"""A checksum of the kernels' sources, which keeps any cache from serving stale code."""

import zlib
from pathlib import Path


def _hash_sources() -> str:
    """Return eight hexadecimal digits that change with any file of this folder."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    checksum = zlib.crc32(b"".join(file.read_bytes() for file in files))
    return f"{checksum:08x}"


# Numba watches only a function's own file, and would keep a kernel whose callee has changed. So
# this hash ends each kernel's name, and thereby the names of its index and data files.
SOURCE_HASH = _hash_sources()
