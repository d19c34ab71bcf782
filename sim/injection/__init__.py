"""The faults that `--fault` asks for."""
