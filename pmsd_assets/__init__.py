"""PMSD: from an event log to a validated system dynamics model."""

__version__ = "0.1.0"
