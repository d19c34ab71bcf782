"""labctl's version. It stands alone, so that any module can read it without importing the public API."""

__version__ = "1.1.0"
