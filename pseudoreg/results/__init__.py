"""The results of GEE, of the posterior and of pooling, with their storage."""
