"""Packets: their format, the transmitter, the receiver, and files sent in many of them."""
