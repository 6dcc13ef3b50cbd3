import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.pseudo.cox import RiskSets, fit_cox
from pseudoreg.pseudo.time_order import TimeOrder


@pytest.mark.parametrize("weighted", [False, True])
def test_the_cox_fit_is_phregs(veteran, weighted):
    covariates = (veteran[["karno", "age"]].to_numpy(float) - 60) / 10
    time, ended = veteran["time"].to_numpy(float), veteran["status"].to_numpy(bool)
    arms, counts = Grouping.of({"trt": veteran["trt"].array}), 1 + weighted * (np.arange(137) % 3)
    orders = TimeOrder.by_stratum(Outcome(time, ended, ended, None), np.inf, arms)
    fit = fit_cox([RiskSets.of_events(o, o.ended, 1.0 * counts if weighted else None) for o in orders], covariates)
    rows = np.repeat(np.arange(137), counts)  # under Breslow's ties, a whole weight is a repeated row
    peer = PHReg(time[rows], covariates[rows], ended[rows], strata=arms.codes[rows], ties="breslow").fit()
    assert_allclose(fit.coefficients, peer.params, rtol=1e-6)
    assert_allclose(np.linalg.inv(fit.information), peer.cov_params(), rtol=1e-6)
    assert not fit.unbounded.any()
