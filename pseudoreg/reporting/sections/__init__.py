"""The sections of a report. Each is a function from the `Endpoint` to sentences, tables and pictures."""
