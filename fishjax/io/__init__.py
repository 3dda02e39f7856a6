"""Files: tables, model files, other programs' formats and saved results."""
