"""The spring is in `labctl.laws`. Programs may still import it from here."""

from labctl.laws.spring import Spring

__all__ = ["Spring"]
