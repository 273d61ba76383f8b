"""Text and tables: responses, wavelengths, matrices and YAML in; JSON and CSV out."""
