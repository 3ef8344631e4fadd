"""What-if questions: a model that starts today, changes to it, and ensembles of runs."""
