"""The regression and curve models, and their results.

A model is a `PseudoRegression` behind statsmodels' interface (`base`). Other folders reach it through `interface`.
"""
