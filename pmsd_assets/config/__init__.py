"""The study file as pydantic models; the only place that holds defaults."""
