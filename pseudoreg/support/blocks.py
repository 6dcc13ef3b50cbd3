"""Working through a large array a piece at a time."""

from collections.abc import Iterator

BLOCK_NUMBERS = 2**19  # how many floats a working array may hold
CACHED_NUMBERS = 2**16  # and how many, if it is to stay in the processor's cache through many passes


def blocks(count: int, numbers_each: int, budget: int = BLOCK_NUMBERS) -> Iterator[slice]:
    """Slices of `count` items, each small enough to work on at once."""
    step = max(1, budget // max(1, numbers_each))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
