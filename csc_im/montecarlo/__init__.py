"""This package holds the Monte Carlo runner, its workers and its results files. It knows no sweep by name."""
