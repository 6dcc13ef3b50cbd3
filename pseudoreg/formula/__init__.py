"""From a formula to a design matrix. Only this folder knows patsy."""
