"""One progress bar for every long run."""

from typing import Any

from pseudoreg._options import check_flag

_QUIET_SECONDS = 2.0


def progress_bar(progress: bool | None, total: int | None, description: str, unit: str) -> Any:
    """A tqdm bar. With `progress=None` it appears only once the run has proved long."""
    from tqdm import tqdm

    progress = check_flag("progress", progress)
    delay = 0 if progress else _QUIET_SECONDS
    return tqdm(total=total, desc=description, unit=unit, delay=delay, disable=progress is False)
