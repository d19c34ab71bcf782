"""The arithmetic of a pseudo-dynamic test. Nothing here moves an actuator or opens a socket."""
