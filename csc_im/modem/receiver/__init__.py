"""From samples to packets: cleaning, blind acquisition, tracking and decoding."""
