"""One progress bar for every long run."""

from typing import Protocol, Self

from pseudoreg.support.options import check_flag

_QUIET_SECONDS = 2.0


class ProgressBar(Protocol):
    """What the package uses of tqdm's bar."""

    n: int
    total: int | None

    def update(self, count: int) -> object: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *error: object) -> None: ...


def progress_bar(progress: bool | None, total: int | None, description: str, unit: str) -> ProgressBar:
    """A tqdm bar. With `progress=None` it appears only once the run has proved long."""
    from tqdm import tqdm

    progress = check_flag("progress", progress)
    delay = 0 if progress else _QUIET_SECONDS
    return tqdm(total=total, desc=description, unit=unit, delay=delay, disable=progress is False)
