"""What to use in place of the members of statsmodels' regression results that have no meaning here."""

_ADVICE = {
    "llf llnull llr llr_pvalue llf_scaled aic bic bic_llf bic_deviance info_criteria qic qic_u compare_lr_test "
    "compare_lm_test compare_f_test compare_score_test score_test el_test conf_int_el": (
        "the model specifies a mean, not a likelihood. Compare nested models with wald_test or wald_test_terms."
    ),
    "rsquared rsquared_adj pseudo_rsquared prsquared ess ssr centered_tss uncentered_tss mse_model mse_resid mse_total "
    "deviance null_deviance null pearson_chi2": (
        "the spread of pseudo-values depends on the censoring, so it does not measure fit. Check the model with "
        "pseudoreg.plots.residuals, and its terms with wald_test_terms."
    ),
    "fvalue f_pvalue": "use wald_test_terms, or wald_test for several terms at once.",
    "HC0_se HC1_se HC2_se HC3_se cov_HC0 cov_HC1 cov_HC2 cov_HC3 get_robustcov_results standard_errors cov_robust "
    "cov_naive cov_robust_bc cov_kwds": (
        "choose the variance when you fit, as in model.fit('HC3'), and read bse or cov_params()."
    ),
    "wresid resid_pearson resid_response resid_working resid_deviance resid_anscombe resid_anscombe_scaled "
    "resid_anscombe_unscaled resid_centered resid_centered_split resid_split centered_resid split_resid "
    "split_centered_resid": "use resid, which is the pseudo-values less the fitted means.",
    "mu": "use fittedvalues.",
    "summary2": "use summary(), whose tables have a frame.",
    "outlier_test get_hat_matrix_diag": "use get_influence().",
    "plot_added_variable plot_partial_residuals plot_ceres_residuals plot_isotropic_dependence": (
        "use pseudoreg.plots.residuals, or exposure_curve(column).plot()."
    ),
    "params_sensitivity sensitivity_params cov_struct": (
        "read correlation, or build the model with another cov_struct."
    ),
    "condition_number eigenvals": (
        "a collinear design is refused when the model is built. For the figure, use numpy.linalg.cond(model.exog)."
    ),
    "get_distribution family": "the model specifies only a mean. Use get_prediction, or adjusted_survival.",
}
INSTEAD = {name: advice for names, advice in _ADVICE.items() for name in names.split()}
