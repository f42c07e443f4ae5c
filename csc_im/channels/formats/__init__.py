"""Readers of the files that describe channels: tap tables, ray tracers' output and tables of levels."""
