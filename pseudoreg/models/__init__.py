"""The regression and curve models, and their results."""
