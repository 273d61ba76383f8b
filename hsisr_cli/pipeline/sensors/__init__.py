"""From flags, records, saved files and estimates to one sensor model."""
