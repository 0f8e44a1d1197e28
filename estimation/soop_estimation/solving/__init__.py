"""Observations to a fix."""
