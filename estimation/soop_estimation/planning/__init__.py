"""Choosing a round's frequencies and dwells, from the levels and errors to expect at a place."""
