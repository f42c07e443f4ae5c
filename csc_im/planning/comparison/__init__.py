"""``compare``: chirps beside their rivals, on real hardware."""
