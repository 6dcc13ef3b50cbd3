"""Writing a file whole or not at all."""

import os
import stat
import uuid
from contextlib import suppress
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
    except OSError as error:  # it names the scratch file, which means nothing to the user
        if not isinstance(error, PermissionError):
            raise (OSError(error.errno, error.strerror, str(path)) if error.errno else error) from None
        if os.path.exists(scratch):
            advice = "It may be open in another program, such as Word. Close it, or choose another name."
        else:
            advice = "Its folder does not allow new files. Choose another folder."
        raise PermissionError(f"{str(path)!r} could not be saved. {advice}") from None
    finally:
        with suppress(OSError):  # so as not to hide the error above
            scratch.unlink()
