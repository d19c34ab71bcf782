"""The hysteresis loop, and what is drawn under it."""
