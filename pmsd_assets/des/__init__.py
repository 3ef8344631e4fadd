"""Discrete-event models: discovery, simulation on SimPy, validation, and the hybrid loop."""
