"""The connected rig: its instruments, their workers, and scans."""
