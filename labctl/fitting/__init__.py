"""Fits a force-displacement law to a recorded test."""
