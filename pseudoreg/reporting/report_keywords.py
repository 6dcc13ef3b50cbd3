"""The options that `Report` and `report` share, each with its type and its default. `Report` describes them."""

from collections.abc import Mapping, Sequence

from pseudoreg.analysis.endpoints import AcrossEndpoints
from pseudoreg.analysis.prior_sensitivity import NamedPriors
from pseudoreg.bayes.hierarchy import BetweenSD
from pseudoreg.models.keywords import DEFAULTS, AnalysisKeywords
from pseudoreg.output.reader_words import ReportLabels
from pseudoreg.reporting.outline import Sections
from pseudoreg.reporting.sections.included import Included
from pseudoreg.support.types import Adjustment, Columns, FilePath, Level, Pairs, Seed, Times


class ReportKeywords(AnalysisKeywords, total=False):
    tau: float | None
    treatment: str | None
    seed: Seed
    alpha: float
    reference: Level | None
    pairs: Pairs
    adjust: Adjustment | None
    margin: float | Mapping[str, float] | None
    benchmark: float | Mapping[str, float] | None
    across_endpoints: AcrossEndpoints | None
    thresholds: float | Sequence[float] | Mapping[str, float | Sequence[float]]
    priors: NamedPriors | Mapping[str, NamedPriors] | None
    control_priors: NamedPriors | Mapping[str, NamedPriors] | None
    by: Columns | None
    subgroups: Columns | None
    between_sd: BetweenSD | Mapping[str, BetweenSD] | None
    baseline: Columns | None
    stratify_by: Columns | None
    risk_times: Times | Mapping[str, Times] | None
    landmarks: Times | Mapping[str, Times] | None
    taus: Times | Mapping[str, Times] | None
    curve: bool
    adjusted_survival: bool | None
    sections: Sections
    include: Included
    template: FilePath | None
    title: str | None
    labels: ReportLabels
    time_unit: str | Mapping[str, str] | None


REPORT_DEFAULTS = dict.fromkeys(ReportKeywords.__annotations__) | DEFAULTS
REPORT_DEFAULTS |= {"alpha": 0.05, "pairs": "reference", "thresholds": (0,), "curve": False}
