"""What users get back: tables, plots and evidence of accuracy. Private."""
