"""What a pickle carries to another process and a saved file does not: the whole table, and local functions.

They are pickles within the pickle, so they may not open under other libraries. The results then do without them.
"""

import pickle
from collections.abc import Mapping
from dataclasses import replace

from pseudoreg.data.source import Source
from pseudoreg.data.trial import Trial
from pseudoreg.support.scipy_distributions import dumps
from pseudoreg.support.types import State


def pack_local_objects(trial: Trial) -> dict[str, bytes | None]:
    variables = {code: factor.expression.local_variables() for code, factor in trial.design.factors.items()}
    return {"source": _pack(trial.source and vars(trial.source)), "variables": _pack(variables)}


def unpack_local_objects(trial: Trial, packed: Mapping[str, bytes | None]) -> Trial:
    for code, variables in (_unpack(packed["variables"]) or {}).items():
        trial.design.factors[code].expression.supply(variables)
    source = _unpack(packed["source"])
    return replace(trial, source=Source(**source) if source else None)


def _pack(value: object) -> bytes | None:
    try:
        return dumps(value)
    except Exception:  # whatever later needs it says what is missing
        return None


def _unpack(content: bytes | None) -> State | None:
    try:
        return pickle.loads(content) if content else None
    except Exception:
        return None
