"""Signs that the data do not mean what the formula takes them to mean."""
