"""When there are too few clusters for an analysis. The limits come from `examples/validate_designs.py`."""

from pseudoreg.exceptions import FewClustersWarning, PseudoregWarning
from pseudoreg.models.covariance import Sandwich
from pseudoreg.models.problem import Facts

_ENOUGH_UNCORRECTED = 50
_ENOUGH_CORRECTED = 10
_ENOUGH_FOR_POSTERIOR = 20
_BETTER = "fit(cov_type='bias_reduced'), which uses t intervals"


def few_clusters_for_gee(facts: Facts, sandwich: Sandwich) -> list[PseudoregWarning]:
    corrected = sandwich.df is not None and sandwich.cov_type not in ("robust", "HC0", "HC1")
    if not facts.groups or facts.units >= (_ENOUGH_CORRECTED if corrected else _ENOUGH_UNCORRECTED):
        return []
    if corrected:
        text = "even a corrected sandwich is unreliable. Test a cluster-level treatment with permutation_test()."
    else:
        text = f"these intervals are too narrow. Use {_BETTER}."
    return [FewClustersWarning(f"With only {facts.units} clusters, {text}")]


def few_clusters_for_posterior(facts: Facts, weighting: str) -> list[PseudoregWarning]:
    if not facts.groups or facts.units >= _ENOUGH_FOR_POSTERIOR:
        return []
    return [FewClustersWarning(f"With only {facts.units} clusters. Use {_BETTER}.")]
