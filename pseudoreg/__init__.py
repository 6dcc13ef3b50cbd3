"""Regression on restricted mean survival time, by GEE and by Bayesian GMM."""

from pseudoreg import comparators, simulation
from pseudoreg._version import __version__
from pseudoreg.analysis.side_by_side import compare
from pseudoreg.estimates import Probability
from pseudoreg.exceptions import *
from pseudoreg.jackknife import pseudo_rmst
from pseudoreg.models.bayes_results import BayesGMMResults
from pseudoreg.models.curve import CurveBayesResults, CurveGEEResults, PseudoRMSTCurve, rmst_curve
from pseudoreg.models.gee_results import PseudoGEEResults
from pseudoreg.models.regression import PseudoRMST, rmst
from pseudoreg.output.table import Summary, Table
