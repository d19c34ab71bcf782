"""`labctl sim`: the simulator on real sockets and terminals, in real time."""
