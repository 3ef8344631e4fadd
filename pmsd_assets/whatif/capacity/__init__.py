"""The capacity structure: pools of staff measured from the log, and the queues that they add to the model."""
