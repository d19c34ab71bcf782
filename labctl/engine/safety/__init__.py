"""The conditions that trip a test, and the latch that keeps a trip until the operator continues."""
