"""Parquet storage."""
