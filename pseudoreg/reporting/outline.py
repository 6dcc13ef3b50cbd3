"""Which sections a report has, and in what order."""

from collections.abc import Callable, Iterable
from typing import Literal, TypeAlias

from pseudoreg.reporting import prose
from pseudoreg.reporting.document import Block
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.sections import bayesian, effects, patients, sensitivity, survival
from pseudoreg.support.options import check_choice

Section: TypeAlias = Literal[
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
Sections: TypeAlias = Literal["frequentist"] | Section | Iterable[Section] | None

_OUTLINE: dict[Section, tuple[str, Callable[[Endpoint], list[Block]]]] = {
    "result": ("Result", prose.result),
    "patients": ("Patients", patients.patients),
    "baseline": ("Baseline characteristics", patients.baseline),
    "survival": ("Curves and hazards", survival.survival),
    "effects": ("Treatment effect", effects.effects),
    "subgroups": ("Subgroups", effects.subgroups),
    "posterior": ("Posterior probabilities", bayesian.posterior),
    "priors": ("Sensitivity to the prior", bayesian.priors),
    "comparison": ("Comparison of methods", sensitivity.comparison),
    "tau": ("Sensitivity to τ", sensitivity.tau),
    "curve": ("Effect over τ", sensitivity.curve),
    "censoring": ("Censoring", effects.censoring),
    "diagnostics": ("Diagnostics", bayesian.diagnostics),
    "methods": ("Methods", prose.methods),
}
BAYESIAN: tuple[Section, ...] = ("posterior", "priors", "diagnostics")


def read_sections(sections: Sections, curve: bool) -> list[Section]:
    if sections is None or (isinstance(sections, str) and sections == "frequentist"):
        left_out = ("curve",) if sections is None else ("curve", *BAYESIAN)
        chosen = [name for name in _OUTLINE if name not in left_out]
    else:
        chosen = [
            check_choice("sections", name, _OUTLINE) for name in ([sections] if isinstance(sections, str) else sections)
        ]
    if not chosen:
        raise ValueError(f"sections is empty. Choose from {', '.join(map(repr, _OUTLINE))}.")
    return [name for name in _OUTLINE if name in chosen or (curve and name == "curve")]


def outline(material: Endpoint) -> dict[str, list[Block]]:
    """A section with nothing to show is left out."""
    written = (
        (heading, write(material)) for name, (heading, write) in _OUTLINE.items() if name in material.request.sections
    )
    return {heading: blocks for heading, blocks in written if blocks}
