"""Notes and cautions as values, which are put into words for the programmer or for a report's reader."""
