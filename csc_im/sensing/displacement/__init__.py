"""A reflector's small motions, from its carrier phase."""
