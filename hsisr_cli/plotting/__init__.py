"""Figures, tables and HTML pages. Whatever a name holds stays text in all of them."""
