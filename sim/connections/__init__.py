"""How a driver reaches a simulated instrument inside this process."""
