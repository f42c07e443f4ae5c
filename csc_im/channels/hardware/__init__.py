"""Amplifiers and oscillators."""
