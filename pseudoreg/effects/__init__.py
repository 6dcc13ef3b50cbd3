"""From the coefficients to what is reported: standardised effects, predictions, tests, and priors on effects."""
