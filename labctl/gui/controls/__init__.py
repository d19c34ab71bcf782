"""Buttons and forms: orders for the engine, and the controls of a replay."""
