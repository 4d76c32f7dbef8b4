"""Numba's cache of compiled kernels, made so that its failure costs only a compilation.

Numba's own raises if the disk is full or a file is cut short, and runs whatever machine code it
finds in a file. This module builds on private parts of Numba. If one is gone, importing it or
calling `attach_cache` raises, and `jit.py` does without it.
"""

import pickle
import re
import zlib
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from pyspam._kernels.sources import SOURCE_HASH

_CACHE_FILE = re.compile(r".+_(?P<source_hash>[0-9a-f]{8})-\d+\.py.+\.nb[ic]")


def attach_cache(compiled: Any) -> None:
    """Do what `cache=True` does, with a `KernelCache` in place of Numba's own."""
    cache = KernelCache(compiled.py_func)
    # A part that is gone must raise now. Later it would pass for a damaged file, at every run.
    attrgetter("_cache.load_overload", "_cache.save_overload")(compiled)
    attrgetter("_load_overload", "flush")(cache)
    attrgetter("initialize")(rtsys)
    compiled._cache = cache


class _CheckedFiles:
    """A kernel's index and data files, with a check on each entry that is read back."""

    def __init__(self, files: Any) -> None:
        self._save = files.save
        self._load = files.load
        self.flush = files.flush

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps((key, compiled))
        self._save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        entry = self._load(key)
        if entry is None:
            return None
        checksum, content = entry
        if zlib.crc32(content) != checksum:
            return None
        # The index is written before the data. If the disk filled up in between, the index points
        # at an older file, which may hold the code for other types of argument.
        saved_key, compiled = pickle.loads(content)
        return compiled if saved_key == key else None


class KernelCache(FunctionCache):
    """The cache of one kernel. A damaged entry is compiled again, and then replaced."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)
        self._folder = Path(self.cache_path)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Return the compiled kernel, or None if it must be compiled."""
        try:
            # Numba's own method first imports all that a compilation could need, which takes most
            # of a small fit's time. Compiled code needs only the runtime.
            rtsys.initialize(target_context)
            return self._load_overload(signature, target_context)
        except Exception:  # a damaged pickle can raise anything
            # Saving reads the index too, and so needs a sound one.
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled kernel for later processes, if the disk allows it."""
        _remove_stale_files(self._folder)
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(signature, compiled)


def _remove_stale_files(folder: Path) -> None:
    """Remove what other versions of the sources left. Numba gives each source folder its own."""
    with suppress(OSError):
        for file in folder.iterdir():
            match = _CACHE_FILE.fullmatch(file.name)
            if match and match["source_hash"] != SOURCE_HASH:
                file.unlink(missing_ok=True)
