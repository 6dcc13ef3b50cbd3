"""A trial among some of its patients."""

from dataclasses import replace

from pseudoreg.data.reading import all_weights
from pseudoreg.data.trial import Trial
from pseudoreg.data.weights import normalised
from pseudoreg.support.types import Array


def among(trial: Trial, rows: Array) -> Trial:
    """All but the design, for these patients. Their weights of entry and of propensity are found anew."""
    outcome, propensity = trial.outcome.take(rows), trial.propensity and trial.propensity.take(rows)
    if propensity:
        outcome = replace(outcome, weights=propensity.known_weights)
    elif outcome.weights is not None:
        outcome = replace(outcome, weights=normalised(outcome.weights))
    strata, censoring = trial.strata and trial.strata.take(rows), trial.censoring and trial.censoring.take(rows)
    return replace(
        trial,
        outcome=outcome,
        columns={key: column[rows] for key, column in trial.columns.items()},
        strata=strata,
        groups=trial.groups and trial.groups.take(rows),
        index=trial.index[rows],
        weights=all_weights(outcome, strata, censoring),
        censoring=censoring,
        propensity=propensity,
        confounders=trial.confounders and trial.confounders.take(rows),
    )


def refitted_among(trial: Trial, rows: Array) -> Trial:
    """With the design too, which is learnt anew: its levels, centres and knots are those of these patients."""
    kept, treatment = among(trial, rows), trial.treatment
    reference = (treatment, trial.references[treatment]) if treatment in trial.references else None
    source = trial.source and replace(trial.source, rows=trial.source.rows[rows])
    return replace(kept, source=source).with_design(*kept.relearn_design(reference))
