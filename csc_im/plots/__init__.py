"""This package draws results and signals. It does not use pyplot, so it needs no screen and keeps no state."""
