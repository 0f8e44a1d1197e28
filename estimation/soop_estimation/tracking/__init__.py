"""Rounds of observations to a track."""
