"""The D2FD method: from event data to transition systems, regions and a Fuzzy-DEVS model."""
