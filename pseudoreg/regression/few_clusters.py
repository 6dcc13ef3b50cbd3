"""When there are too few clusters for an analysis. The limits come from `validation/validate_designs.py`."""

from pseudoreg.bayes.diffuseness import switch_note
from pseudoreg.data.outcome import Grouping
from pseudoreg.exceptions import FewClustersWarning
from pseudoreg.notes import Caution
from pseudoreg.regression.covariance import Sandwich
from pseudoreg.regression.overview import TrialOverview
from pseudoreg.support.types import Weighting

_LEAST_CLUSTERS = {"uncorrected": 51, "fixed": 50, "continuous": 20, "corrected": 10}
_TOO_NARROW = "these intervals are too narrow."


def few_clusters_for_gee(overview: TrialOverview, sandwich: Sandwich) -> list[Caution]:
    corrected = sandwich.df is not None and sandwich.cov_type not in ("robust", "HC0", "HC1")
    inference = "corrected" if corrected else "uncorrected"
    remedy = "Use fit(cov_type='bias_reduced'), or give that option to the function that fits the model."
    return _few_clusters(overview.units, inference, _TOO_NARROW, remedy) if overview.groups else []


def few_clusters_for_posterior(overview: TrialOverview, weighting: Weighting) -> list[Caution]:
    fault = "narrow" if weighting == "fixed" else "wide"
    problem = f"the intervals of the {weighting} GMM weighting are too {fault}."
    remedy = "Use fit_bayes(weighting='bias_reduced')."
    inference = "corrected" if weighting == "bias_reduced" else weighting
    return _few_clusters(overview.units, inference, problem, remedy) if overview.groups else []


def few_clusters_for_curves(groups: Grouping | None) -> list[Caution]:
    """For each arm's own curve, whose variance has no correction."""
    remedy = "For corrected ones, fit the model of survival() or rmst() with fit(cov_type='bias_reduced')."
    return _few_clusters(len(groups.levels), "uncorrected", _TOO_NARROW, remedy) if groups else []


def switch_for_few_clusters(overview: TrialOverview) -> str:
    """Why "auto" need not try the paper's weighting, if that is so."""
    if not overview.groups or overview.units >= _LEAST_CLUSTERS["continuous"]:
        return ""
    return switch_note(f"gives intervals that are too wide with only {overview.units} clusters")


def _few_clusters(count: int, inference: str, problem: str, remedy: str) -> list[Caution]:
    if count >= _LEAST_CLUSTERS[inference]:
        return []
    if inference == "corrected":
        problem = "even corrected intervals are unreliable."
        remedy = "Test the treatment with fit().permutation_test()."
    return [Caution(FewClustersWarning, f"With only {count} clusters, {problem}", remedy)]
