"""What users run: one folder for each question."""
