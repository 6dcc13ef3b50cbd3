"""The effect within subgroups."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from pseudoreg.analysis.subgroup_effects import OVERALL
from pseudoreg.effects.shrinkage import SHRUNK
from pseudoreg.output.cells import DASH
from pseudoreg.output.display import Display
from pseudoreg.output.percent import as_shown
from pseudoreg.output.publication import ABBREVIATIONS
from pseudoreg.output.subgroup_plot import draw_subgroups, split_for_pages
from pseudoreg.output.table import Table
from pseudoreg.reporting.document import Block, Exhibit
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.sections.main_result import basis


def forest_plots(endpoint: Endpoint) -> list[Block]:
    table = endpoint.subgroups
    return [] if table is None else list(plots_of(table, endpoint, endpoint.axis))


def tables(endpoint: Endpoint) -> list[Block]:
    """The figures of the plots, as text that can be copied."""
    if endpoint.subgroups is None:
        return []
    frame, names, blocks = _in_words(endpoint.subgroups, endpoint), endpoint.arm_names, list[Block]()
    reference, *arms = Display(frame).arms
    for k, arm in enumerate(arms):
        own = frame.iloc[k :: len(arms)]
        columns: dict[str, list[object]] = {
            f"{names[name]}, events/patients": [
                f"{e}/{n}" for e, n in own[[f"events_{name}", f"patients_{name}"]].to_numpy()
            ]
            for name in (arm, reference)
        }
        columns[endpoint.interval_heading(endpoint.heading("Difference"))] = list(endpoint.intervals(own))
        if "shrunk" in own:
            shrunk = own[list(SHRUNK)].set_axis(["estimate", "se", "lower", "upper"], axis=1)
            cells = [text.replace(DASH, "") for text in endpoint.intervals(shrunk)]
            columns[endpoint.interval_heading("Shrunken", is_bayesian=True)] = list(cells)
        columns["p_interaction"] = own["p_interaction"].tolist()
        caption = endpoint.caption(f"Difference in {endpoint.subject} in subgroups, {names[arm]} vs {names[reference]}")
        headers = {"p_interaction": f"p for interaction, all {len(arms) + 1} arms"} if len(arms) > 1 else None
        notes = endpoint.notes([basis(endpoint)], endpoint.subgroups.notes)
        blocks.append(
            Exhibit.of(pd.DataFrame(columns, own.index), caption, notes, headers, key=_key(arms, arm, reference))
        )
    return blocks


def within_the_model(endpoint: Endpoint) -> list[Block]:
    if endpoint.request.by is None:
        return []
    by_fit = endpoint.effects("difference", endpoint.request.by)
    columns = {
        (name, endpoint.interval_heading(endpoint.heading("Difference"), name != "GEE")): endpoint.intervals(
            table.frame
        )
        for name, table in by_fit.items()
    }
    index = endpoint.relabelled(by_fit["GEE"].frame).index
    frame = pd.DataFrame(
        columns, pd.MultiIndex.from_tuples([(f"{index.names[0]}: {key[0]}", key[-1]) for key in index])
    )
    notes = endpoint.notes([basis(endpoint)], [ABBREVIATIONS] if endpoint.bayes else [], endpoint.cautions(by_fit))
    return [
        Exhibit.of(frame, endpoint.caption(f"Difference in {endpoint.subject} in the main model's subgroups"), notes)
    ]


def plots_of(table: Table, endpoint: Endpoint, axis: str, caption: str = "") -> Iterator[Block]:
    frame, names, seen = as_shown(_in_words(table, endpoint)), endpoint.arm_names, set()
    is_own = table is endpoint.subgroups
    if not is_own:
        Display(frame).digits = None
    for arm, part in split_for_pages(frame):
        reference, other = (names.get(name, name) for name in Display(part).arms)
        text = f"{caption or f'Difference in {endpoint.subject} in subgroups'}, {other} vs {reference}"
        notes = ["The solid line is the overall effect.", *([basis(endpoint)] if is_own else []), *table.notes]
        drawn = endpoint.picture(draw_subgroups(part, axis, names, None), text + ", continued" * (arm in seen), notes)
        yield replace(drawn, key=_key(Display(frame).arms[1:], *Display(part).arms[::-1])) if is_own else drawn
        seen.add(arm)


def _in_words(table: Table, endpoint: Endpoint) -> pd.DataFrame:
    labels, frame = endpoint.words.labels, endpoint.relabelled(table.frame)
    rows = [
        (labels.column(name), "" if name == OVERALL else labels.level(name, level))
        for name, level, *_ in table.frame.index
    ]
    return frame.set_axis(pd.MultiIndex.from_tuples(rows))


def _key(compared: Sequence[str], arm: str, reference: str) -> str:
    return f"subgroups, {arm} vs {reference}" if len(compared) > 1 else ""
