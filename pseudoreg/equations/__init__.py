"""The estimating equations, on arrays: links, independent units, the solver and the sandwiches."""
