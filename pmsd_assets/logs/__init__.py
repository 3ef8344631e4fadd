"""Reading, pairing, cleaning and projecting event logs."""
