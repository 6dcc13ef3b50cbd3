"""When there are too few clusters for an analysis. The limits come from `examples/validate_designs.py`."""

from pseudoreg.exceptions import FewClustersWarning, PseudoregWarning
from pseudoreg.models.covariance import Sandwich
from pseudoreg.models.problem import Facts

_ENOUGH_UNCORRECTED = 50
_ENOUGH_CORRECTED = 10


def few_clusters_for_gee(facts: Facts, sandwich: Sandwich) -> list[PseudoregWarning]:
    corrected = sandwich.df is not None and sandwich.cov_type not in ("robust", "HC0", "HC1")
    return _few_clusters(facts, corrected, "these intervals are too narrow. Use fit(cov_type='bias_reduced').")


def few_clusters_for_posterior(facts: Facts, weighting: str) -> list[PseudoregWarning]:
    fault = "too narrow" if weighting == "fixed" else "unreliable, and often far too wide"
    advice = f"the intervals of weighting={weighting!r} are {fault}. Use fit_bayes(weighting='bias_reduced')."
    return _few_clusters(facts, weighting == "bias_reduced", advice)


def _few_clusters(facts: Facts, corrected: bool, advice: str) -> list[PseudoregWarning]:
    if not facts.groups or facts.units >= (_ENOUGH_CORRECTED if corrected else _ENOUGH_UNCORRECTED):
        return []
    if corrected:
        advice = "even corrected intervals are unreliable. Test the treatment with fit().permutation_test()."
    return [FewClustersWarning(f"With only {facts.units} clusters, {advice}")]
