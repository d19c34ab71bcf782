"""What stands between a wish to move and an actuator: the guard, and the conditions that trip."""
