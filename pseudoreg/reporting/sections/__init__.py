"""The sections of a report. Each is a function from the `Material` to sentences, tables and pictures."""
