"""Force-displacement laws, for the simulator, the fit and an earthquake's rehearsal."""
