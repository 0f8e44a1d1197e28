"""Snippets to observations to a fix. Pure functions over arrays, with no I/O.

Only the names below are public.
"""

from soop_estimation.locating.locator import Locator, locate
from soop_estimation.measuring.measure import measure
from soop_estimation.solving.solve import solve

__all__ = ["Locator", "locate", "measure", "solve"]
