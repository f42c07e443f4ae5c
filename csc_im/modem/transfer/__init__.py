"""These modules split a file into packets, add repair packets, and reassemble and deliver the file."""
