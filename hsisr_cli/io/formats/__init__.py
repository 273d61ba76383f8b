"""One module per file format. Each imports its library, so import it only to use it."""
