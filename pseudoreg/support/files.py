"""Writing a file whole or not at all."""

import os
import stat
import uuid
from pathlib import Path

from pseudoreg.support.types import FilePath

_ANY_WRITER = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def check_writable(path: FilePath) -> Path:
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give the name of a file.")
    if target.exists() and not target.is_file():
        raise OSError(
            f"{str(path)!r} is a device, a pipe or a socket, which saving would replace. Name a regular file."
        )
    # Replacing a file needs only the folder's permission, so the file's own is checked here.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & _ANY_WRITER):
        raise PermissionError(f"{str(path)!r} is read-only. Choose another name, or make it writable first.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(target.parent)!r} does not exist. Create it first.")
    return target


def write_atomically(path: FilePath, content: bytes) -> None:
    target = check_writable(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with scratch.open("wb") as file:
            if target.exists():
                scratch.chmod(target.stat().st_mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
