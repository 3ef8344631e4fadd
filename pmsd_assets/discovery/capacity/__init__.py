"""Pools of staff: what the log shows of their capacity, and the queues that they add to the model."""
