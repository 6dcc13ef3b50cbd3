"""Regression on restricted mean survival time, by GEE and by Bayesian GMM."""

from pseudoreg import comparators, datasets, plots, simulation
from pseudoreg.analysis.all_causes import CompetingRisks, competing_risks
from pseudoreg.analysis.comparison import compare_methods
from pseudoreg.analysis.propensity import propensity_weights
from pseudoreg.analysis.side_by_side import compare
from pseudoreg.analysis.tau import select_tau, tau_sensitivity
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
)
from pseudoreg.models.bayes_results import BayesGMMResults
from pseudoreg.models.curve import CurveBayesResults, CurveGEEResults, PseudoRMSTCurve, rmst_curve
from pseudoreg.models.estimates import Probability
from pseudoreg.models.gee_results import PseudoGEEResults
from pseudoreg.models.loading import load
from pseudoreg.models.permutation import PermutationTest
from pseudoreg.models.prediction import Prediction
from pseudoreg.models.regression import PseudoRMST, rmst
from pseudoreg.models.survival_model import PseudoSurvival, survival
from pseudoreg.output.table import Summary, Table
from pseudoreg.pseudo.arrays import pseudo_rmst, pseudo_survival
from pseudoreg.reporting.entry import report
from pseudoreg.support import former_homes
from pseudoreg.support.version import __version__

former_homes.register()

__all__ = [
    "BayesGMMResults",
    "CensoringWarning",
    "CompetingRisks",
    "ConvergenceWarning",
    "CurveBayesResults",
    "CurveGEEResults",
    "DataWarning",
    "DiffusePosteriorWarning",
    "FewClustersWarning",
    "FollowUpWarning",
    "InferenceWarning",
    "MissingDataWarning",
    "NotApplicableError",
    "PermutationTest",
    "Prediction",
    "PriorConflictWarning",
    "Probability",
    "PseudoGEEResults",
    "PseudoRMST",
    "PseudoRMSTCurve",
    "PseudoSurvival",
    "PseudoregWarning",
    "Summary",
    "Table",
    "__version__",
    "comparators",
    "compare",
    "compare_methods",
    "competing_risks",
    "datasets",
    "load",
    "plots",
    "propensity_weights",
    "pseudo_rmst",
    "pseudo_survival",
    "report",
    "rmst",
    "rmst_curve",
    "select_tau",
    "simulation",
    "survival",
    "tau_sensitivity",
]
