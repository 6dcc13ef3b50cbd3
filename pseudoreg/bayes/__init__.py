"""The Bayesian GMM: priors, the pseudo-likelihood, and a sampler made for it.

Everything here works in standard coordinates z, in which the GEE fit is 0 and its sandwich variance is
the identity. A batch of points is an array (coefficients, points).
"""
