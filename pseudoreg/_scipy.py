"""SciPy's two generations of distributions behind one face, and a pickle that keeps both whole."""

import io
import pickle
from typing import Any

import numpy as np
from scipy import stats

from pseudoreg._typing import Array


def lacks_parameters(distribution: Any) -> bool:
    """True for a family, such as `stats.norm`, in place of one of its members."""
    if isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
        return bool(distribution.numargs) or getattr(stats, distribution.name, None) is distribution
    return isinstance(distribution, type)


def quantiles(distribution: Any, levels: Array) -> Array:
    return np.asarray((getattr(distribution, "ppf", None) or distribution.icdf)(levels), float)


def is_discrete(distribution: Any) -> bool:
    """The newer continuous distributions have a pmf too, which is zero."""
    return hasattr(distribution, "pmf") and bool(distribution.pmf(quantiles(distribution, np.array(0.5))) > 0)


def dumps(value: object) -> bytes:
    """A pickle of anything, local functions included. Left to itself, `stats.Normal(mu, sigma)` returns as N(0, 1)."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: object) -> Any:
            if type(item) is stats.Normal:
                return _blank_normal, (), vars(item)
            return super().reducer_override(item)

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()


def _blank_normal() -> object:
    return object.__new__(stats.Normal)


class PicklesWhole:
    """For a class that holds the user's distributions, so that its copies and pickles keep them."""

    def __getstate__(self) -> object:
        return dumps(vars(self))

    def __setstate__(self, state: bytes | dict[str, object]) -> None:
        vars(self).update(pickle.loads(state) if isinstance(state, bytes) else state)
