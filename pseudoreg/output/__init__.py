"""Tables and plots, from plain frames and arrays."""
