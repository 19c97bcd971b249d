"""The only code that chains stages: run, submit, report, merge and analyse."""
