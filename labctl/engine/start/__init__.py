"""From files to a running engine: the request, preflight, the session, and resuming."""
