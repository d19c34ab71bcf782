"""How orders reach the engine: the table of actions, the client, the server, and signals."""
