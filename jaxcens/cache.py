"""The folder in which compiled programs are kept between processes.

Loading a program runs its code, so an entry is read only if no other user could have written it. Each entry carries a
checksum, and appears under its name only when it is whole. No failure here is ever an error: the program is compiled.
"""

import contextlib
import functools
import hashlib
import itertools
import os
import platform
import re
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

DEFAULT_SIZE = 500 * 10**6
"""The cache's size in bytes, which holds a few hundred programs."""
_ENTRY, _UNFINISHED = re.compile(r"[0-9a-f]{64}"), re.compile(r"\.[0-9a-f]{32}\.tmp")
_ABANDONED = 3600
"""Seconds after which an unfinished file must belong to a process that died."""
_CHECKSUM = 32
"""The bytes of the checksum that an entry begins with."""
_PRUNINGS = 20
"""The folder is pruned each time that a process has written this fraction of its size, since that reads every name."""


@dataclass
class Cache:
    folder: Path
    size: int
    written: int | None = None
    """The bytes that this process has written since it last pruned the folder; None before it first does."""

    @staticmethod
    def open(parent: Path, size: int) -> "Cache | None":
        """None if no private folder can be had there."""
        folder = parent / "programs"
        try:
            parent.mkdir(0o700, parents=True, exist_ok=True)
            folder.mkdir(0o700, exist_ok=True)
            if folder.is_symlink() or not _is_own(folder.stat()):
                return None
            folder.chmod(0o700)
        except OSError:
            return None
        return Cache(folder, size)

    def get(self, key: str) -> bytes | None:
        file = self._file(key)
        try:
            with file.open("rb") as stream:
                status = os.fstat(stream.fileno())
                content = stream.read() if _is_own(status) and not _others_may_write(status) else b""
            if content[:_CHECKSUM] != _checksum(key, content[_CHECKSUM:]):
                file.unlink()
                return None
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(file)  # those that were used longest ago go first
        return content[_CHECKSUM:]

    def put(self, key: str, value: bytes) -> None:
        if len(value) + _CHECKSUM > self.size:
            return
        temporary = self.folder / f".{uuid.uuid4().hex}.tmp"
        try:
            with open(temporary, "xb", opener=functools.partial(os.open, mode=0o600)) as stream:
                stream.write(_checksum(key, value) + value)
            temporary.replace(self._file(key))
            if self.written is None or self.written + len(value) > self.size / _PRUNINGS:
                self.prune()
            else:
                self.written += len(value)
        except OSError:
            with contextlib.suppress(OSError):
                temporary.unlink()

    def forget(self, key: str) -> None:
        with contextlib.suppress(OSError):
            self._file(key).unlink()

    def _file(self, key: str) -> Path:
        return self.folder / hashlib.sha256(key.encode()).hexdigest()

    def prune(self) -> None:
        """Remove the entries that were used longest ago, until the others fit in the size."""
        self.written, entries = 0, []
        for file in self.folder.iterdir():
            with contextlib.suppress(OSError):  # another process may be pruning too
                status = file.stat()
                if _ENTRY.fullmatch(file.name):
                    entries.append((status.st_mtime, status.st_size, file))
                elif _UNFINISHED.fullmatch(file.name) and time.time() - status.st_mtime > _ABANDONED:
                    file.unlink()
        total = 0
        for _, size, file in sorted(entries, reverse=True):
            if (total := total + size) > self.size:
                file.unlink(missing_ok=True)


def _checksum(key: str, value: bytes) -> bytes:
    """It covers the key, so that an entry under another's name is no entry."""
    return hashlib.sha256(hashlib.sha256(key.encode()).digest() + value).digest()


def _is_own(status: os.stat_result) -> bool:
    return not hasattr(os, "geteuid") or status.st_uid == os.geteuid()


def _others_may_write(status: os.stat_result) -> bool:
    return hasattr(os, "geteuid") and bool(status.st_mode & 0o022)


_current: Cache | None = None


def current() -> Cache | None:
    return _current


def use(cache: Cache | None) -> None:
    """Keep jaxcens's programs there from now on. JAX's own cache, and the user's programs, are left alone."""
    global _current
    _current = cache


@functools.cache
def processor() -> str:
    """Its model and instruction sets. A home folder may be shared by machines that differ in them."""
    lines = []
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as stream:
        first = itertools.takewhile(str.strip, stream)
        lines = [
            line for line in first if line.startswith(("model", "flags", "Features", "CPU ")) and "MHz" not in line
        ]
    return "".join([platform.system(), platform.machine(), *(lines or [platform.node()])])
