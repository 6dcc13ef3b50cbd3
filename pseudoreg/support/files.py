"""Writing a file whole or not at all."""

import os
import uuid
from pathlib import Path

from pseudoreg.support.types import FilePath


def check_writable(path: FilePath) -> Path:
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give the name of a file.")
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
