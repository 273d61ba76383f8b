"""The steps that `fctn` and `guided` share. Each sets itself from the pair."""
