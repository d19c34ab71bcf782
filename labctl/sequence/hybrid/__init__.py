"""Hybrid steps, in which each target follows from the force at the last: an earthquake, or OpenSees."""
