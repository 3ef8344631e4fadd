"""Diagrams and summaries for people."""
