"""Dagster: assets and checks by topic, then resources, automation and definitions."""
