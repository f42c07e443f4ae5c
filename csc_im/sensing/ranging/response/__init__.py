"""Estimating the receiver's frequency response jointly with the targets."""
