"""Process variables per time step."""
