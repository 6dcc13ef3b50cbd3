"""Whole analyses: comparisons of fits and methods, the choice of τ, and the public plots."""
