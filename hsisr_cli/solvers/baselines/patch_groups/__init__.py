"""Grouping similar patches and lowering their rank, for LTMR, LTTR and NPTSR."""
