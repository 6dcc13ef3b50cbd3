"""The draws behind a table whose rows come from several fits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pseudoreg.support.types import Array


def side_by_side(by_row: Sequence[Array | None], rows: pd.Index) -> pd.DataFrame | None:
    """Longer runs are thinned evenly to the shortest. A row that has no posterior is all NaN."""
    lengths = [len(draws) for draws in by_row if draws is not None]
    if not lengths:
        return None
    count = min(lengths)
    columns = [
        np.full(count, np.nan) if draws is None else draws[np.arange(count) * len(draws) // count] for draws in by_row
    ]
    return pd.DataFrame(np.column_stack(columns), pd.RangeIndex(count, name="draw"), rows)
