"""Correlations, relations, equations and the causal-loop diagram."""
