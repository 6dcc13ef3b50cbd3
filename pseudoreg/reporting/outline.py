"""Which sections a report has, and in what order."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias, get_args

from pseudoreg.notes import collect_warnings
from pseudoreg.reporting.document import Block, Section, keyed
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.footnotes import CAUTIONS
from pseudoreg.reporting.sections import (
    bayesian,
    curves,
    decision,
    main_result,
    methods_text,
    one_group,
    patients,
    regression,
    sensitivity,
    subgroups,
)
from pseudoreg.support.options import check_choice

SectionName: TypeAlias = Literal[
    "result",
    "patients",
    "baseline",
    "survival",
    "effects",
    "subgroups",
    "posterior",
    "priors",
    "comparison",
    "tau",
    "curve",
    "censoring",
    "diagnostics",
    "methods",
]
Sections: TypeAlias = Literal["frequentist"] | SectionName | Iterable[SectionName] | None
Writer: TypeAlias = Callable[[Sequence[Endpoint]], list[Block]]
BAYESIAN: tuple[SectionName, ...] = ("posterior", "priors", "diagnostics")
MONITORING, FURTHER = "Interim monitoring", "Further analyses"


def _for_each(write: Callable[[Endpoint], list[Block]], key: str = "") -> Writer:
    def write_all(endpoints: Sequence[Endpoint]) -> list[Block]:
        blocks = []
        for endpoint in endpoints:
            with collect_warnings() as raised:
                blocks += keyed(write(endpoint), key, endpoint.key)
            endpoint.raised += raised
        return blocks

    return write_all


def _for_all(write: Writer, key: str) -> Writer:
    return lambda endpoints: keyed(write(endpoints), key)


# Under each heading, what is written there, and the name by which `sections` asks for it.
_MAIN_PART: dict[str, list[tuple[SectionName, Writer]]] = {
    "Decision": [("result", _for_each(decision.in_words))],
    "Results": [
        ("result", _for_each(main_result.in_words)),
        ("posterior", _for_each(bayesian.probabilities)),
        ("effects", _for_all(main_result.main_table, "main")),
    ],
    CAUTIONS: [],
    MONITORING: [],
    "Curves": [
        ("survival", curves.in_words),
        ("survival", _for_each(curves.curves, "curves")),
        ("survival", _for_each(curves.adjusted, "adjusted_curves")),
    ],
    "Subgroups": [("subgroups", _for_each(subgroups.forest_plots, "subgroups"))],
    FURTHER: [],
    "Methods": [("methods", methods_text.methods), ("methods", methods_text.software)],
}
_APPENDIX: dict[str, list[tuple[SectionName, Writer]]] = {
    "Patients": [
        ("patients", _for_all(patients.patients, "patients")),
        ("baseline", _for_all(patients.baseline, "baseline")),
    ],
    "Estimates at fixed times": [("survival", _for_each(curves.landmarks, "landmarks"))],
    "Subgroup estimates": [
        ("subgroups", _for_each(subgroups.tables, "subgroups")),
        ("effects", _for_each(subgroups.within_the_model, "by")),
    ],
    "Regression": [
        ("effects", _for_each(regression.coefficients, "coefficients")),
        ("censoring", _for_each(regression.censoring, "censoring")),
    ],
    "Sensitivity analyses": [
        ("comparison", _for_each(sensitivity.comparison, "comparison")),
        ("tau", _for_each(sensitivity.tau, "tau")),
        ("curve", _for_each(sensitivity.curve, "effect_curve")),
        ("priors", _for_each(bayesian.priors, "prior_sensitivity")),
    ],
    "Bayesian analysis": [
        ("posterior", _for_each(bayesian.posterior, "posterior")),
        ("diagnostics", _for_each(bayesian.diagnostics, "traces")),
    ],
}
# In place of those, where there are no arms.
_OF_ONE_GROUP: dict[str, list[tuple[SectionName, Writer]]] = {
    "Results": [("result", _for_each(one_group.in_words)), ("effects", _for_all(one_group.main_table, "main"))],
    "Regression": [("censoring", _for_each(regression.censoring, "censoring"))],
    "Sensitivity analyses": [("tau", _for_each(sensitivity.tau, "tau"))],
    "Bayesian analysis": [
        ("posterior", _for_each(one_group.posterior, "posterior")),
        ("diagnostics", _for_each(bayesian.diagnostics, "traces")),
    ],
}


def read_sections(sections: Sections, curve: bool) -> list[SectionName]:
    known = get_args(SectionName)
    if sections is None or (isinstance(sections, str) and sections == "frequentist"):
        left_out = ("curve",) if sections is None else ("curve", *BAYESIAN)
        chosen = [name for name in known if name not in left_out]
    else:
        chosen = [
            check_choice("sections", name, known) for name in ([sections] if isinstance(sections, str) else sections)
        ]
    if not chosen:
        raise ValueError(f"sections is empty. Choose from {', '.join(map(repr, known))}.")
    return [*chosen, "curve"] if curve else chosen


def outline(endpoints: Sequence[Endpoint], included: Mapping[str, Sequence[Block]]) -> list[Section]:
    """A section with nothing to show is left out. That of the cautions is filled last. `included` is by heading."""
    chosen = endpoints[0].request.sections

    def written(part: Mapping[str, list[tuple[SectionName, Writer]]]) -> list[Section]:
        sections = []
        for heading, usual in part.items():
            writers = usual if endpoints[0].has_arms else _OF_ONE_GROUP.get(heading, usual)
            blocks = [block for name, write in writers if name in chosen for block in write(endpoints)]
            sections.append(Section(heading, included.get(heading, blocks)))
        return [section for section in sections if section.blocks or section.heading == CAUTIONS]

    main, appendix = written(_MAIN_PART), written(_APPENDIX)
    if appendix and len(main) > 1:
        appendix = [Section("Appendix", [], on_new_page=True), *(replace(section, level=2) for section in appendix)]
    return main + appendix + ([] if "methods" in chosen else [Section("Software", methods_text.software(endpoints))])
