"""Radar scenes, their echoes, estimators and bounds."""
