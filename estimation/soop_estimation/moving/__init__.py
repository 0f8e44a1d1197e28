"""Beacons that move: where they are when, and how well that is known."""
