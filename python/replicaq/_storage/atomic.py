"""Writing a file so that it is either whole or unchanged, and checking first that it can be."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import io
import os
import re
import shutil
import stat
import sys
from collections.abc import Iterator
from typing import IO

from .._checks import shown
from . import drafts

_REMEDIES = {
    errno.ENOSPC: "free some space on that disk, or write elsewhere",
    errno.EDQUOT: "free some space under your quota, or write elsewhere",
    errno.ENOENT: "make its folder first",
}
_OPEN_FILE = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")


def check_path(path: object, name: str = "path") -> str:
    """The checked argument, as text."""
    if not isinstance(path, (str, os.PathLike)) or not os.fspath(path):
        raise TypeError(f"{name}={shown(path)} is not a path; give a str or a pathlib.Path")
    return os.path.expanduser(os.fsdecode(path))


@contextlib.contextmanager
def explained(path: str) -> Iterator[None]:
    """Give an error in writing `path` a message with a remedy."""
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "write elsewhere")
        cause = error.strerror or error
        raise OSError(
            error.errno, f"cannot write {path}: {cause}. No saved file was changed; {remedy}"
        ) from None


def _publish_first(draft: str, path: str) -> None:
    try:
        os.link(draft, path)
    except FileExistsError:
        pass
    except OSError:
        # A file system without hard links leaves a short race.
        if not os.path.exists(path):
            os.replace(draft, path)


def _publish(draft: str, path: str) -> None:
    try:
        os.replace(draft, path)
    except OSError as error:
        # A file mounted into a container, or another user's in /tmp, can only be overwritten.
        if error.errno not in (errno.EBUSY, errno.EPERM):
            raise
        shutil.copyfile(draft, path)


def _sync_folder(path: str) -> None:
    """Make the name `path` last, where the file system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(os.path.dirname(path) or ".", os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _status(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _stream(path: str, status: os.stat_result | None) -> int | str | None:
    """The descriptor or path to write through, or None if `path` is a file to replace.

    /dev/stdout may lead to a job's log, which must keep its content and its writers' position.
    """
    if status is None:
        return None
    link = path
    while True:
        folder, name = os.path.split(link)
        if match := _OPEN_FILE.fullmatch(os.path.join(os.path.realpath(folder), name)):
            return int(match[2]) if match[1] in (None, str(os.getpid())) else path
        if not os.path.islink(link):
            break
        link = os.path.join(folder, os.readlink(link))
    if not stat.S_ISREG(status.st_mode):
        return path
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


def _target(path: str) -> str:
    return os.path.realpath(path) if os.path.islink(path) else path


@contextlib.contextmanager
def _through(stream: int | str) -> Iterator[IO[bytes]]:
    # Writers of archives seek, which a pipe refuses and a log would suffer from.
    content = io.BytesIO()
    yield content
    for printed in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, ValueError):  # It is absent, or closed.
            printed.flush()
    with open(os.dup(stream), "wb") if isinstance(stream, int) else open(stream, "ab") as file:
        file.write(content.getbuffer())


@contextlib.contextmanager
def writing(path: str, *, sync: bool = True, replace: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes the name `path` once it is complete.

    Links are followed. Pipes, devices and open descriptors are written through, not replaced.
    `sync` makes it outlast a power cut. Without `replace`, the first of several writers wins.
    """
    with explained(path):
        status = _status(path)
        if (stream := _stream(path, status)) is not None:
            with _through(stream) as file:
                yield file
            return
        target = _target(path)
        folder = os.path.dirname(target)
        # A store's many small files are not synced, and it looks through each folder only once.
        if sync:
            drafts.remove_abandoned(folder)
        with drafts.new(folder) as draft:
            with open(draft, "wb") as file:
                if status is not None:
                    with contextlib.suppress(OSError):
                        os.chmod(draft, stat.S_IMODE(status.st_mode))
                yield file
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            (_publish if replace else _publish_first)(draft, target)
        if sync:
            _sync_folder(target)


def _probe(folder: str) -> None:
    drafts.remove_abandoned(folder)
    # Permissions do not tell of a full disk, of /proc, or of what a file server allows.
    with drafts.new(folder) as draft, open(draft, "wb") as file:
        file.write(b"0")


def check_writable(path: str) -> None:
    """Fail now, not after the work, if `writing(path)` would."""
    with explained(path):
        status = _status(path)
        stream = _stream(path, status)
        if isinstance(stream, int):
            if fcntl.fcntl(stream, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
                raise OSError(errno.EBADF, "it is open only for reading")
        elif status is not None and stat.S_ISFIFO(status.st_mode):
            # Opening and closing a pipe would end its reader.
            if not os.access(path, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        elif status is not None:
            os.close(os.open(path, os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY))
        if stream is None:
            _probe(os.path.dirname(_target(path)))


def prepare_folder(folder: str) -> None:
    """Make the folder if it is missing, and fail now if it cannot take new files."""
    with explained(folder):
        if not os.path.isdir(folder):
            os.makedirs(folder, exist_ok=True)
            _sync_folder(os.path.abspath(folder))
        _probe(folder)
