"""Reading and writing recordings and streams of IQ samples and of sound. Nothing here knows about packets."""
