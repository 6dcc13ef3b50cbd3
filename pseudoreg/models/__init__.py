"""The three model classes, and their options."""
