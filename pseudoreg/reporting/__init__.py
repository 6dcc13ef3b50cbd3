"""The report: one outline of sentences, tables and figures, and its writer."""
