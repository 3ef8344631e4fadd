"""The steps of the pipeline, a module per stage."""
