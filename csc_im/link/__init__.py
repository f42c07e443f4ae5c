"""The communication link: detection and its theory."""
