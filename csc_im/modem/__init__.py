"""The modem defines packets, sends and receives them, and puts files together from them."""
