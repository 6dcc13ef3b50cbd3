"""Helpers that know nothing of survival analysis: types, checks of options, files and progress."""
