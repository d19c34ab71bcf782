"""Tests that a driver must pass. A lab reaches them through `labctl.testing`."""
