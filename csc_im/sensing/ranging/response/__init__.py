"""This package estimates the receiver's frequency response jointly with the targets."""
