"""What each sensor measures, and the signal that it puts on an instrument's terminals."""
