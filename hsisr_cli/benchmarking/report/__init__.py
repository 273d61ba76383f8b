"""A benchmark's results as tables, records, figures and one page."""
