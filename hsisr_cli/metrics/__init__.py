"""How close an estimate is to a reference. docs/metrics.md gives every definition."""
