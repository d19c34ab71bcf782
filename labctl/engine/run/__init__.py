"""A run in progress: the tick loop, the test or monitor, motion, and the operator's orders."""
