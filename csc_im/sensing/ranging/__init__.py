"""Ranging an echo that holds still."""
