"""From two sources to one aligned pair: their common area, their bands and their masks."""
