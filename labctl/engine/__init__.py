"""The engine: it reads the instruments, moves the actuators, and takes the orders of the operator."""
