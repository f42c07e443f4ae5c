"""From decibels to metres."""
