"""Regression on restricted mean survival time (RMST), by GEE and by Bayesian GMM.

The RMST at τ is the mean time free of the event during the first τ units of time. A difference in it compares two
arms whether or not their hazards are proportional. Build a model from a formula, as with ``smf.ols``, and fit it
either way::

    import pseudoreg as pr

    trial = pr.datasets.load_gbsg()
    model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon", reference="no")
    print(model.fit().treatment_effect())
    print(model.fit_bayes(seed=1).treatment_effect(above=90))
    pr.report(model, time_unit="days", path="report.docx")

Models
    `rmst`, `survival` (at a fixed time, and hazard ratios), `rmst_curve` (over many τ).
Analyses of a model
    `subgroup_effects`, `tau_sensitivity`, `compare_methods`, `competing_risks`, `compare_endpoints`,
    `censoring_sensitivity` (informative dropout), `adjusted_survival`, `crude_adjusted`.
Documents
    `report`, `Report` (its tables and figures), `validate` (checks this installation).
Borrowing from earlier trials
    `meta_analysis`, `borrowed_prior`, `prior_sensitivity`, `tipping_point`.
Of fits
    `compare`, `compare_effects`, `pool` (multiple imputation), `load`.
Of the data
    `baseline_table`, `propensity_weights`, `pseudo_rmst`, `pseudo_survival`.
Modules
    `plots`, `sequential` (interim looks),
    `simulation` (sample size, power and operating characteristics), `comparators`, `datasets`.
"""

from pseudoreg import comparators, datasets, plots, sequential, simulation
from pseudoreg.analysis.adjusted_survival import AdjustedSurvival, adjusted_survival
from pseudoreg.analysis.baseline import baseline_table
from pseudoreg.analysis.borrowed_prior import borrowed_prior
from pseudoreg.analysis.censoring_sensitivity import censoring_sensitivity
from pseudoreg.analysis.compare_fits import compare, compare_effects
from pseudoreg.analysis.compare_methods import compare_methods
from pseudoreg.analysis.competing_risks import CompetingRisks, competing_risks
from pseudoreg.analysis.crude_adjusted import CrudeAdjusted, crude_adjusted
from pseudoreg.analysis.dropout_results import CensoringSensitivity
from pseudoreg.analysis.endpoints import compare_endpoints
from pseudoreg.analysis.meta_analysis import MetaAnalysis, meta_analysis
from pseudoreg.analysis.prior_sensitivity import prior_sensitivity
from pseudoreg.analysis.propensity_weights import propensity_weights
from pseudoreg.analysis.subgroup_effects import subgroup_effects
from pseudoreg.analysis.tau import select_tau, tau_sensitivity
from pseudoreg.analysis.tipping_point import TippingPoint, tipping_point
from pseudoreg.effects.estimates import Probability
from pseudoreg.effects.permutation import PermutationTest
from pseudoreg.effects.prediction import Prediction
from pseudoreg.exceptions import (
    CensoringWarning,
    ConvergenceWarning,
    DataWarning,
    DiffusePosteriorWarning,
    FewClustersWarning,
    FollowUpWarning,
    InferenceWarning,
    MissingDataWarning,
    NotApplicableError,
    PriorConflictWarning,
    PseudoregWarning,
    ShortIntervalWarning,
)
from pseudoreg.models.curve_model import PseudoRMSTCurve, rmst_curve
from pseudoreg.models.imputed import PooledModel, pool
from pseudoreg.models.rmst_model import PseudoRMST, rmst
from pseudoreg.models.survival_model import PseudoSurvival, survival
from pseudoreg.output.estimand import Estimand
from pseudoreg.output.table import Summary, Table
from pseudoreg.pseudo.arrays import pseudo_rmst, pseudo_survival
from pseudoreg.qualification.validate import validate
from pseudoreg.reporting.report import Report, report
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.column_curves import CovariateCurve
from pseudoreg.results.curve_results import CurveBayesResults, CurveGEEResults
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.results.influence import PseudoInfluence
from pseudoreg.results.margins import MarginalEffects
from pseudoreg.results.pooled_results import PooledBayesResults, PooledGEEResults
from pseudoreg.support import former_homes
from pseudoreg.support.version import __version__

former_homes.register()
load = PseudoGEEResults.load

__all__ = [
    "AdjustedSurvival",
    "BayesGMMResults",
    "CensoringSensitivity",
    "CensoringWarning",
    "CompetingRisks",
    "ConvergenceWarning",
    "CovariateCurve",
    "CrudeAdjusted",
    "CurveBayesResults",
    "CurveGEEResults",
    "DataWarning",
    "DiffusePosteriorWarning",
    "Estimand",
    "FewClustersWarning",
    "FollowUpWarning",
    "InferenceWarning",
    "MarginalEffects",
    "MetaAnalysis",
    "MissingDataWarning",
    "NotApplicableError",
    "PermutationTest",
    "PooledBayesResults",
    "PooledGEEResults",
    "PooledModel",
    "Prediction",
    "PriorConflictWarning",
    "Probability",
    "PseudoGEEResults",
    "PseudoInfluence",
    "PseudoRMST",
    "PseudoRMSTCurve",
    "PseudoSurvival",
    "PseudoregWarning",
    "Report",
    "ShortIntervalWarning",
    "Summary",
    "Table",
    "TippingPoint",
    "__version__",
    "adjusted_survival",
    "baseline_table",
    "borrowed_prior",
    "censoring_sensitivity",
    "comparators",
    "compare",
    "compare_effects",
    "compare_endpoints",
    "compare_methods",
    "competing_risks",
    "crude_adjusted",
    "datasets",
    "load",
    "meta_analysis",
    "plots",
    "pool",
    "prior_sensitivity",
    "propensity_weights",
    "pseudo_rmst",
    "pseudo_survival",
    "report",
    "rmst",
    "rmst_curve",
    "select_tau",
    "sequential",
    "simulation",
    "subgroup_effects",
    "survival",
    "tau_sensitivity",
    "tipping_point",
    "validate",
]
