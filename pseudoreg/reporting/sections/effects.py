"""The treatment effect, overall and in subgroups, and the model behind it."""

from collections.abc import Mapping
from typing import cast

import pandas as pd

from pseudoreg.analysis.compare_fits import compare
from pseudoreg.analysis.subgroup_effects import Subgroups
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import Caution
from pseudoreg.output.cells import default_digits, label_text
from pseudoreg.output.percent import as_shown
from pseudoreg.output.subgroup_plot import draw_subgroups
from pseudoreg.output.table import Table
from pseudoreg.plots.of_tables import forest
from pseudoreg.reporting import prose
from pseudoreg.reporting.document import Block, Picture
from pseudoreg.reporting.endpoint import Endpoint, journal_table
from pseudoreg.results.details import details
from pseudoreg.support.types import Scale

_RATIO_DIGITS = 2
_ABBREVIATIONS = "CI: confidence interval. CrI: equal-tailed credible interval, with the posterior mean."


def effects(material: Endpoint) -> list[Block]:
    subject, versus = material.subject, material.versus
    blocks: list[Block] = [
        _side_by_side(material, material.differences, "difference", f"Difference in {subject}, {versus}")
    ]
    if material.request.comparisons.margin is not None:
        blocks += _against_margin(material, material.request.comparisons.margin)
    blocks.append(
        _side_by_side(
            material, material.effects("mean"), "mean", f"Standardised {subject}, by {material.words.arms.name}"
        )
    )
    try:
        blocks.append(_side_by_side(material, material.effects("ratio"), "ratio", f"Ratio of {subject}, {versus}"))
    except ValueError:
        blocks.append(f"No ratio is given, since a fit allows a mean {material.quantity.name} of zero or less.")
    if material.request.by is not None:
        tables = material.effects("difference", material.request.by)
        caption = f"Difference in {subject} within the model's subgroups, {versus}"
        blocks.append(_side_by_side(material, tables, "difference", caption))
    return [*blocks, _coefficients(material)]


def subgroups(material: Endpoint) -> list[Block]:
    analysis, request, labels = material.analysis, material.request, material.words.labels
    if request.subgroups is None:
        return []
    table = Subgroups(
        analysis.specification, request.tau, material.treatment, analysis.gee_options, analysis.alpha
    ).table(request.subgroups)
    frame, notes = material.relabelled(table.frame), material.notes(table.notes)
    rows = [(labels.column(factor), labels.level(factor, level)) for factor, level, *_ in table.frame.index]
    frame.index = pd.MultiIndex.from_tuples(rows)
    arms, blocks = frame.attrs["subgroups"]["arms"], list[Block]()
    names = dict(zip(arms, map(label_text, material.words.arms.levels), strict=True))
    notes = [note for note in notes if not note.startswith("Global test")]
    if len(arms) > 2:
        notes.insert(1, f"Each test of interaction is over all {len(arms)} arms.")
    for k, arm in enumerate(arms[1:]):
        own, pair = frame.iloc[k :: len(arms) - 1].copy(), [arms[0], arm]
        caption = f"Difference in {material.subject} within subgroups, {names[arm]} vs {names[arms[0]]}, by GEE"
        columns = {
            f"{names[name]}, events/patients": own[f"events_{name}"].astype(str)
            + "/"
            + own[f"patients_{name}"].astype(str)
            for name in pair[::-1]
        }
        heading = material.interval_heading(material.heading("Difference"))
        columns |= {heading: material.intervals(own), "p_interaction": own["p_interaction"]}
        shown = pd.DataFrame({name: list(values) for name, values in columns.items()}, own.index)
        blocks.append(journal_table(shown, caption, notes))
        own = as_shown(own)
        own.attrs["subgroups"] = own.attrs["subgroups"] | {"arms": pair}
        figure = draw_subgroups(own, material.axis, names, None)
        blocks.append(Picture.of(figure, f"{caption}. The solid line is the overall effect.", _cautions_among(notes)))
    return blocks


def censoring(material: Endpoint) -> list[Block]:
    table = cast(OneTauModel, material.gee.model).check_censoring()
    frame = table.frame.rename(lambda term: material.words.terms(term)[0])
    caption = (
        f"Does censoring depend on the covariates? Tests of censoring before {material.time(material.request.tau)}"
    )
    return [journal_table(frame, caption, material.notes(table.notes), table.headers)]


def _side_by_side(material: Endpoint, tables: Mapping[str, Table], scale: Scale, caption: str) -> Table:
    what = {"difference": "Difference", "ratio": "Ratio", "mean": material.quantity.heading}[scale]
    columns = {}
    for name, table in tables.items():
        heading = material.interval_heading(material.heading(what, scale), is_bayesian=name != "GEE")
        columns[name, heading] = material.intervals(table.frame, _RATIO_DIGITS if scale == "ratio" else None)
        if "pvalue" in table.frame:
            columns[name, "pvalue"] = table.frame["pvalue"].tolist()
    frame = pd.DataFrame(columns, material.relabelled(tables["GEE"].frame).index)
    notes = _table_notes(material, tables, with_global_test=scale == "difference")
    if len(tables) > 1:
        notes.insert(1, _ABBREVIATIONS)
    return journal_table(frame, caption, notes + material.cautions(tables))


def _table_notes(material: Endpoint, tables: Mapping[str, Table], with_global_test: bool) -> list[str]:
    """What the figures depend on: the covariates, the weights, any multiplicity and any prior."""
    # The margin has a table of its own, and the note on the GEE fit's limits covers the posterior's.
    elsewhere = ("The margin", "The limits hold") + (() if with_global_test else ("Global test",))
    plain = [note for table in tables.values() for note in table.notes if not isinstance(note, Caution)]
    return [prose.adjustment_note(material), *material.notes(note for note in plain if not note.startswith(elsewhere))]


def _against_margin(material: Endpoint, margin: float) -> list[Block]:
    frames = {name: material.relabelled(table.frame) for name, table in material.differences.items()}
    tests = {name: frame[frame.columns.intersection(["p_margin", "prob", "verdict"])] for name, frame in frames.items()}
    side = "above" if material.quantity.more_is_better else "below"
    caption = f"Difference in {material.subject}, {material.versus}, against the margin of {material.amount(margin)}"
    notes = [f"GEE's verdict needs a one-sided p below {material.analysis.alpha / 2:g}."]
    if material.bayes is not None:
        interval = f"{prose.simultaneous(material)}{material.level} credible interval"
        notes.append(f"The posterior's needs its whole {interval} to lie {side} the margin.")
    notes += _table_notes(material, material.differences, with_global_test=False)
    cautions, stacked = material.cautions(material.differences), pd.concat(frames)
    stacked.attrs = frames["GEE"].attrs
    return [
        journal_table(pd.concat(tests, axis=1), caption, notes + cautions, {"prob": f"P({side} the margin)"}),
        Picture.of(
            forest(Table(stacked, title=material.axis)),
            f"{caption}, with {prose.simultaneous(material)}{material.level} intervals.",
            cautions,
        ),
    ]


def _coefficients(material: Endpoint) -> Table:
    table = compare(*material.fits, alpha=material.analysis.alpha)
    shown, regression = as_shown(table.frame), material.regression
    digits, columns = max(material.digits, default_digits(shown) - 1), {}
    what = material.heading("Coefficient") if regression.link.is_linear else "Coefficient"
    for fit in material.fits:
        name = details(fit).method
        columns[name, material.interval_heading(what, fit is not material.gee)] = material.intervals(
            shown[name], digits
        )
        if fit is material.gee:
            columns[name, "pvalue"] = material.gee.pvalues.tolist()
    frame = pd.DataFrame(columns, pd.Index([material.words.coefficient(name) for name in shown.index], name="Term"))
    caption = f"Regression of the {material.subject}, with the {regression.link} link"
    notes = [_ABBREVIATIONS if note.startswith("Bayesian columns") else note for note in table.notes]
    return journal_table(frame, caption, material.notes(notes))


def _cautions_among(notes: list[str]) -> list[str]:
    return [note for note in notes if isinstance(note, Caution)]
