"""The hidden `.part` files in which a save is written, and removing those of killed processes.

A writer holds a lock on its draft, which the system releases however the process ends.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import re
import time
import zlib
from collections.abc import Iterator

# The first half names the machine, because a lock may not reach the others that share a disk.
_DRAFT = re.compile(r"\.([0-9a-f]{8})[0-9a-f]{8}\.part")
# No save takes this long, so such a draft is abandoned wherever it was written.
_ABANDONED_SECONDS = 24 * 3600


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(os.uname().nodename)):08x}"


@contextlib.contextmanager
def new(folder: str) -> Iterator[str]:
    """Make an empty draft and give its path. It is removed at the end, unless it was renamed."""
    while True:
        path = os.path.join(folder, f".{_machine()}{os.urandom(4).hex()}.part")
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        try:
            with contextlib.suppress(OSError):  # Some file systems have no locks.
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            # Until it was locked, another process could take it for abandoned.
            if os.path.exists(path):
                yield path
                return
        finally:
            os.close(descriptor)
            with contextlib.suppress(OSError):
                os.unlink(path)


def _remove_if_abandoned(path: str, is_local: bool) -> None:
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        is_old = time.time() - os.fstat(descriptor).st_mtime > _ABANDONED_SECONDS
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return
        except OSError:  # Without locks, only its age can tell.
            is_local = False
        if is_local or is_old:
            os.unlink(path)
    finally:
        os.close(descriptor)


def remove_abandoned(folder: str) -> None:
    """Remove the drafts in a folder whose writers are gone, as far as permissions allow."""
    try:
        names = os.listdir(folder or ".")
    except OSError:
        return
    for name in names:
        if match := _DRAFT.fullmatch(name):
            with contextlib.suppress(OSError):
                _remove_if_abandoned(os.path.join(folder, name), match[1] == _machine())
