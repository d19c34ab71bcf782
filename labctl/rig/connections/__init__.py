"""Talking to an instrument: links, transcripts of them, and the instrument's own clock."""
