"""Which censored patients dropped out, as the user marks them."""

import numpy as np

from pseudoreg.data.trial import Trial
from pseudoreg.exceptions import DataWarning
from pseudoreg.frames.columns import encode_levels
from pseudoreg.notes import listing, warn
from pseudoreg.support.types import Array, Values


def read_dropouts(trial: Trial, dropout: str | Values) -> Array:
    name, values, present = trial.column_with_gaps(dropout)
    ended = trial.outcome.ended
    if not set(encode_levels(values)[1]) <= {0, 1}:
        reasons = encode_levels(values[~ended[present]])[1]
        raise ValueError(
            f"dropout must be True or False, but for the censored patients {name!r} holds {listing(reasons)}. Say "
            f"which of those are dropout, as in dropout=[reason in {reasons[-1:]} for reason in data[{name!r}]]."
        )
    is_followed = _still_followed(trial)
    if unknown := np.count_nonzero(~present & ~ended & ~is_followed):
        raise ValueError(
            f"{name!r} is missing for {unknown:,} of the censored patients. Make it True or False for each."
        )
    dropped = np.zeros(len(trial), bool)
    dropped[present] = np.asarray(values) == 1
    dropped &= ~is_followed
    if (dropped & ended).any():
        raise ValueError(
            f"dropout marks {np.count_nonzero(dropped & ended):,} patients who had the event, labelled "
            f"{listing(trial.index[dropped & ended])}. Their outcome is known, whatever they withdrew from. Mark only "
            "the censored, by joining the flag to a test of the event with &."
        )
    if dropped.any() and dropped[~ended].all():
        warn(
            DataWarning,
            "Every censored patient is taken to have dropped out, though the end of the study is not dropout.",
            "Mark only those who withdrew or were lost.",
        )
    return dropped


def _still_followed(trial: Trial) -> Array:
    """At a data cut. Any dropout of theirs came later."""
    if trial.cut_at is None:
        return np.zeros(len(trial), bool)
    if trial.source is None or trial.source.cut_short is None:
        raise ValueError("A saved model does not know whose dropout came after its cut. Cut the full model again.")
    return np.isin(trial.source.rows, trial.source.cut_short)
