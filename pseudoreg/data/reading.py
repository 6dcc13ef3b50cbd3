"""The entry points for data, a formula with a table or arrays, each of which gives a checked trial."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pseudoreg.data.arms import find_arms
from pseudoreg.data.cases import Cases, DataOptions, complete_cases
from pseudoreg.data.confounders import (
    Propensity,
    check_confounders,
    check_target,
    population_words,
    read_origin,
    warn_if_treated_by_alphabet,
)
from pseudoreg.data.entry import entry_weights, with_entry
from pseudoreg.data.guards.doubtful_labels import warn_of_absent_label, warn_of_doubtful_labels
from pseudoreg.data.guards.event_codes import OutcomeNames, read_outcome
from pseudoreg.data.guards.repeats import check_not_start_stop, repeated_patients, warn_of_repeated_patients
from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.data.source import Source
from pseudoreg.data.trial import Sample, Trial
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.formula.covariates import Covariates, parse_right_side
from pseudoreg.formula.design import Design, check_size, design_of_columns, learn_design
from pseudoreg.formula.parsing import BoundFormula, Environment, ParsedFormula, bind, capture, factors_of, parse
from pseudoreg.formula.rank import orthogonaliser
from pseudoreg.formula.syntax import usage_of
from pseudoreg.frames.columns import Rows, complete_columns, to_numbers
from pseudoreg.frames.misread_text import refuse_numbers_as_text
from pseudoreg.frames.tables import align, as_frame, frame_of, get_column, quote
from pseudoreg.notes import collect_warnings, keep_cautions, listing, show, warn
from pseudoreg.support.types import Array, Column, Data, Matrix, Values

_ENTRY = "the entry"


def read_formula(formula: str, data: Data, options: DataOptions) -> Trial:
    environment, parsed, frame = capture(options.eval_env), parse(formula), as_frame(data)
    left = [code for code in (parsed.entry, parsed.time, parsed.event) if code is not None]
    _check_options(options)
    with keep_cautions() as cautions:
        bound = bind(formula, parsed.codes, frame, environment, left)
        bound_censoring = _bind_right_side("censoring", options.censoring, frame, environment)
        bound_propensity = _bind_right_side("propensity", options.propensity, frame, environment)
        cases = complete_cases(frame, bound.sources | bound_censoring.sources | bound_propensity.sources, options)
        check_labels(bound, cases.columns)
        rows = Rows(cases.columns, frame.index[cases.rows])
        outcome = _formula_outcome(parsed, bound, rows, options)
        reference = None if options.reference is None else (str(options.treatment), options.reference)
        design, values = learn_design(parsed.terms, bound.expressions, rows, reference)
        censoring = _learn_right_side("censoring", options.censoring, bound_censoring, rows)
        source = Source.of(data, frame, cases, is_subset=options.subset is not None)
        trial = _with_treatment(_assemble(formula, source, cases, outcome, design, values, censoring), options)
        if confounders := _learn_right_side("propensity", options.propensity, bound_propensity, rows):
            outcome_columns = [name for code in left for name in bound.expressions[code].columns]
            check_confounders(confounders, str(options.treatment), outcome_columns)
            trial = replace(trial, confounders=confounders)
        trial = _with_origin_of_weights(trial, options.weights, environment)
    return replace(trial, cautions=cautions)


def read_arrays(
    time: Values,
    exog: Matrix,
    event: Values,
    entry: Values | None,
    censoring: str | Matrix | None,
    options: DataOptions,
) -> Trial:
    """`censoring` is a formula in the columns of `exog`, or a matrix of its own."""
    covariates = _named_covariates(exog)
    names = _outcome_names(time, event, taken=covariates)
    outcome_columns = {names.time: time, names.event: event} | ({} if entry is None else {_ENTRY: entry})
    text, own_columns = _censoring_columns(censoring, covariates)
    frame = frame_of(outcome_columns | covariates | own_columns)
    with keep_cautions() as cautions:
        bound_censoring = _bind_right_side("censoring", text, frame, capture(-1))
        cases = complete_cases(frame, dict(frame.items()), options)
        rows = Rows(cases.columns, frame.index[cases.rows])
        outcome = read_outcome(cases.columns[names.time], cases.columns[names.event], names, options, {})
        if entry is not None:
            outcome = with_entry(outcome, cases.columns[_ENTRY], (_ENTRY, names.time), rows.index)
        check_size(dict.fromkeys(covariates, 1), len(cases.rows), {})
        design = design_of_columns(list(covariates))
        values = {
            code: to_numbers(name, cases.columns[name])[:, None]
            for code, name in zip(design.factors, design.names, strict=True)
        }
        source = Source.of(None, frame[[names.time, names.event]], cases)
        trial = _assemble(
            None, source, cases, outcome, design, values, _learn_right_side("censoring", text, bound_censoring, rows)
        )
    return replace(trial, cautions=cautions)


def read_times(
    time: Values, event: Values, entry: Values | None, censoring: Matrix | None, options: DataOptions
) -> tuple[Sample, Array]:
    """An outcome alone, with a mask of its rows. None may have a gap, since the caller gets a value for each."""
    names = _outcome_names(time, event, taken={})
    if isinstance(censoring, str):
        raise TypeError(f"There is no table for censoring={censoring!r} to refer to. Pass the covariates themselves.")
    text, own_columns = _censoring_columns(censoring, {})
    frame = frame_of({names.time: time, names.event: event} | ({} if entry is None else {_ENTRY: entry}) | own_columns)
    cases = complete_cases(frame, dict(frame.items()), replace(options, missing="raise"))
    rows = Rows(cases.columns, frame.index[cases.rows])
    outcome = read_outcome(cases.columns[names.time], cases.columns[names.event], names, options, {})
    if entry is not None:
        outcome = with_entry(outcome, cases.columns[_ENTRY], (_ENTRY, names.time), rows.index)
    terms = _learn_right_side("censoring", text, _bind_right_side("censoring", text, frame, capture(-1)), rows)
    outcome = replace(outcome, weights=cases.weights)
    used = np.zeros(len(frame), bool)
    used[cases.rows] = True
    return Sample(outcome, cases.strata, all_weights(outcome, cases.strata, terms), terms), used


def _formula_outcome(parsed: ParsedFormula, bound: BoundFormula, rows: Rows, options: DataOptions) -> Outcome:
    def evaluate(code: str) -> tuple[str, Array]:
        expression = bound.expressions[code]
        return expression.columns[0] if expression.bare else code, np.asarray(expression.learn(rows)).ravel()

    (time_name, times), (event_name, events) = evaluate(parsed.time), evaluate(parsed.event)
    time_code = parsed.time if parsed.entry is None else f"{parsed.entry}, {parsed.time}"
    sources = {name: rows.columns[name] for name in bound.expressions[parsed.event].columns}
    outcome = read_outcome(
        times, events, OutcomeNames(time_name, event_name, time_code, parsed.event), options, sources
    )
    if parsed.entry is None:
        return outcome
    entry_name, entries = evaluate(parsed.entry)
    return with_entry(outcome, entries, (entry_name, time_name), rows.index)


def _bind_right_side(option: str, text: str | None, frame: pd.DataFrame, environment: Environment) -> BoundFormula:
    return bind(text or "", [] if text is None else factors_of(parse_right_side(option, text)), frame, environment)


def _learn_right_side(option: str, text: str | None, bound: BoundFormula, rows: Rows) -> Covariates | None:
    if text is None:
        return None
    check_labels(bound, {name: rows.columns[name] for name in bound.sources})
    return Covariates.learn(text, parse_right_side(option, text), bound, rows)


def _with_origin_of_weights(trial: Trial, weights: object, environment: Environment) -> Trial:
    """Weights from `propensity_weights` name their terms. Those that these data have join the checks."""
    terms, population = read_origin(weights)
    if population is None:
        return trial
    if trial.propensity is not None:
        raise ValueError("weights= has propensity weights already, and propensity= would fit more. Leave out weights=.")
    if trial.outcome.entry is not None:
        warn(
            InferenceWarning,
            "These propensity weights were fitted to the patients who lived until their entry, who are not the "
            "population that entered late, so the effect is biased.",
            f"In place of weights=, name the treatment= and pass propensity={' + '.join(terms)!r}.",
        )
    usable = [term for term in terms if _learn_if_possible(term, trial, environment)]
    confounders = _learn_if_possible(" + ".join(usable), trial, environment)
    return replace(trial, confounders=confounders, population=population)


def _learn_if_possible(text: str, trial: Trial, environment: Environment) -> Covariates | None:
    """None where the data lack a column or a value, since the rows of the analysis are settled."""
    assert trial.source is not None
    frame, rows = trial.source.frame, trial.source.rows
    with collect_warnings(), suppress(ValueError, TypeError):
        bound = _bind_right_side("propensity", text, frame, environment)
        raw = {name: align(name, values, frame.index, rows) for name, values in bound.sources.items()}
        columns, complete, _ = complete_columns(raw)
        if complete.all():
            return _learn_right_side("propensity", text, bound, Rows(columns, trial.index))
    return None


def _censoring_columns(censoring: str | Matrix | None, taken: Collection[str]) -> tuple[str | None, dict[str, Values]]:
    """A matrix of covariates as a formula, with the columns that the formula names."""
    if censoring is None or isinstance(censoring, str):
        return censoring, {}
    columns = {f"{name} (censoring)" if name in taken else name: v for name, v in _named_covariates(censoring).items()}
    return " + ".join(map(quote, columns)), columns


def all_weights(outcome: Outcome, strata: Grouping | None, censoring: Covariates | None) -> Array | None:
    """The user's weights times those that stand for delayed entry, with a mean of 1."""
    if outcome.entry is None:
        return outcome.weights
    if censoring is not None:
        raise ValueError(
            "censoring= cannot be used with delayed entry, whose weights take both entry and censoring to be "
            "independent of the covariates. Let them differ between groups with strata= instead."
        )
    weights = entry_weights(outcome, strata)
    weights = weights if outcome.weights is None else weights * outcome.weights
    return weights / weights.mean()


def check_labels(bound: BoundFormula, columns: Mapping[str, Column]) -> None:
    for name, values in columns.items():
        if name in bound.as_numbers:
            refuse_numbers_as_text(name, values)
    for name, values in columns.items():
        warn_of_doubtful_labels(name, values)
    for code in bound.expressions:
        for name, label in usage_of(code).tested:
            if name in columns:
                warn_of_absent_label(code, name, columns[name], label)


def _assemble(
    formula: str | None,
    source: Source,
    cases: Cases,
    outcome: Outcome,
    design: Design,
    values: dict[str, Array],
    censoring: Covariates | None,
) -> Trial:
    if outcome.entry is not None:
        check_not_start_stop(outcome, repeated_patients(source), cases.groups)
    warn_of_repeated_patients(source, design.columns, cases.groups)
    outcome = replace(outcome, weights=cases.weights)
    exog, weights = design.matrix(values, len(cases.rows)), all_weights(outcome, cases.strata, censoring)
    return Trial(
        formula=formula,
        outcome=outcome,
        design=design,
        columns={name: cases.columns[name] for name in design.columns},
        values=values,
        exog=exog,
        orthogonaliser=orthogonaliser(exog, design.names, weights),
        strata=cases.strata,
        groups=cases.groups,
        index=source.frame.index[cases.rows],
        dropped=len(cases.incomplete),
        unadjusted_strata=_unadjusted_strata(cases, design),
        cautions=[],
        source=source,
        weights=weights,
        weights_name=cases.weights_name,
        zero_weights=len(cases.weightless),
        censoring=censoring,
    )


def _unadjusted_strata(cases: Cases, design: Design) -> list[str]:
    """The columns of `strata` that the formula's right side has neither by name nor by value."""
    return [
        name
        for name, values in cases.strata_columns.items()
        if name not in design.columns and not any(np.array_equal(values, cases.columns[c]) for c in design.columns)
    ]


def _outcome_names(time: Values, event: Values, taken: Collection[str]) -> OutcomeNames:
    given = [getattr(values, "name", None) for values in (time, event)]
    names = [
        name if isinstance(name, str) and name else role for name, role in zip(given, ("time", "event"), strict=True)
    ]
    if names[0] == names[1] or any(name in taken for name in names):
        return OutcomeNames("the time", "the event")
    return OutcomeNames(names[0], names[1])


def _named_covariates(exog: Matrix) -> dict[str, Values]:
    if isinstance(exog, pd.Series):
        exog = exog.to_frame(exog.name or "x1")
    if hasattr(exog, "columns") or isinstance(exog, Mapping):
        frame = as_frame(exog)
        indexed = isinstance(exog, pd.DataFrame)
        named = {str(name): get_column(frame, name) for name in frame.columns}
        covariates = {name: column if indexed else column.array for name, column in named.items()}
    else:
        matrix = np.ma.filled(exog.astype(float), np.nan) if isinstance(exog, np.ma.MaskedArray) else np.asarray(exog)
        if matrix.ndim not in (1, 2):
            raise ValueError(f"exog must be a matrix with a row for each patient, but its shape is {matrix.shape}.")
        covariates = {}
        for column in matrix.reshape(len(matrix), -1).T:
            if "const" not in covariates and (column == 1).all():
                covariates["const"] = column
            else:  # numbered as in statsmodels
                covariates[f"x{len(covariates.keys() - {'const'}) + 1}"] = column
    if not covariates:
        raise ValueError("exog has no columns. For the overall mean, pass a column of ones.")
    return covariates


def _check_options(options: DataOptions) -> None:
    for option in ("reference", "propensity"):
        if getattr(options, option) is not None and options.treatment is None:
            raise ValueError(
                f"{option}={show(getattr(options, option))} needs the arms' column. Name it with treatment=."
            )
    if options.target != "all" and options.propensity is None:
        raise ValueError(
            f"target={show(options.target)} is the population of propensity weights. Give their terms with propensity=."
        )


def _with_treatment(trial: Trial, options: DataOptions) -> Trial:
    if options.treatment is None:
        return trial
    find_arms(trial, options.treatment)  # for its errors, which come before those of the reference
    references = {} if options.reference is None else {options.treatment: options.reference}
    trial = replace(trial, treatment=options.treatment, references=references)
    arms = find_arms(trial, None)
    if options.propensity is None:
        return trial
    target = check_target(options.target, arms)
    if target == "treated" and len(arms.levels) > 2:
        raise ValueError(
            f"target='treated' needs one treated arm, but {arms.name!r} has {listing(arms.levels)}. Use 'all', or "
            "choose two arms with subset=."
        )
    if target == "treated" and options.reference is None:
        is_ordered = isinstance(trial.columns[arms.name], pd.Categorical) or arms.levels[0] != min(arms.levels, key=str)
        remedy = (
            f"Say so by reference={show(arms.levels[0])}; or, if it is the other, by reference={show(arms.levels[1])}."
        )
        warn_if_treated_by_alphabet(arms, is_ordered, remedy)
    propensity = Propensity(arms, target, trial.outcome.weights)
    return replace(trial, propensity=propensity, population=population_words(target, arms.name, arms.levels[1]))
