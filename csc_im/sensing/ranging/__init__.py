"""This package finds the ranges of the targets in an echo that holds still."""
