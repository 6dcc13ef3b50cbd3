"""The statistical section of a protocol, from a design or a sample size."""

from collections.abc import Mapping, Sequence

from pseudoreg.output.reader_words import PlainWords, ReaderLabels, ReportLabels
from pseudoreg.reporting.document import Block, Document, Draft, Paragraph, Section
from pseudoreg.reporting.footnotes import CAUTIONS
from pseudoreg.reporting.outline import FURTHER
from pseudoreg.reporting.planned_trial import Planned, Proposal
from pseudoreg.reporting.sections import design_text, operating
from pseudoreg.reporting.sections.included import Item, Setting, further_analyses, plotted_tables
from pseudoreg.reporting.sections.methods_text import versions
from pseudoreg.simulation import PowerResults
from pseudoreg.simulation.large_trial import SEED


def protocol(
    subject: Planned, included: Sequence[tuple[str, Item]], time_unit: object, labels: ReportLabels, title: str | None
) -> Draft:
    if not isinstance(time_unit, str | None) or not isinstance(labels, Mapping | None):
        raise TypeError("For a protocol, time_unit is one word, such as 'months', and labels a dict of its covariates.")
    names = ReaderLabels({str(column): str(text) for column, text in (labels or {}).items()})
    proposal = Proposal.read(subject, Setting(PlainWords(names), time_unit))
    studies = [item for _, item in included if isinstance(item, PowerResults)]
    others = [entry for entry in included if not isinstance(entry[1], PowerResults)]
    seeds = [f"The variances come from very large simulated trials, with the seed {SEED}."] if proposal.trial else []
    seeds += [f"The trials of the simulation had the seed {study.study.seed}." for study in studies]
    software = " ".join([f"The design used {versions()}.", *(seeds or ["No figure depends on a seed."])])
    parts: dict[str, list[Block]] = {
        "Sample size": design_text.sample_size(proposal),
        "Looks and rules" if proposal.design else "Analysis": design_text.rules(proposal),
        "Priors": design_text.priors(proposal),
        "Operating characteristics": operating.by_normal_theory(proposal),
        "Simulation": [block for study in studies for block in operating.simulated(proposal, study)],
        CAUTIONS: [],
        FURTHER: list(further_analyses(others, proposal.setting, plotted_tables(others))),
        "Software": [Paragraph(software)],
    }
    sections = [Section(heading, blocks) for heading, blocks in parts.items() if blocks or heading == CAUTIONS]
    return Draft(Document(title or "Statistical design", sections), proposal.cautions)
