"""The receiver turns samples into packets by excision, blind acquisition, tracking and decoding."""
