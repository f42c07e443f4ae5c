"""A file as packets: splitting, repair, reassembly and delivery."""
