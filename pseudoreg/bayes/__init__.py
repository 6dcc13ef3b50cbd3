"""The Bayesian GMM: priors, the pseudo-likelihood, and a sampler made for it.

Everything here works in standard coordinates z, in which the GEE fit is 0 and its sandwich variance is
the identity. A batch of points is an array (coefficients, points).

`posterior.sample_posterior` is the way in. It builds the density from `likelihood` and `priors`, fits a `mixture` to
it (`starts`, then `adaptation`), judges its `diffuseness`, and runs the `walkers` until the `sampler` is satisfied.
"""
