"""The band, the readouts and the panels around the loop."""
