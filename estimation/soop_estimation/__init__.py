"""Snippets to observations to a fix. Pure functions over arrays, with no I/O."""
