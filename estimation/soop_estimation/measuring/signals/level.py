"""Scales samples whose powers would overflow single precision, or vanish in it."""

import math
from dataclasses import replace

import numpy as np

from soop_protocol.values.recording import Snippet

_USUAL_EXPONENTS = range(-12, 3)
"""Of the peak, in base 2. The estimator sums up to the eighth power of the samples."""


def at_usual_level(snippet: Snippet) -> Snippet:
    """The snippet, scaled exactly to a peak under a half if it is far from full scale."""
    values = snippet.samples.view(np.float32)
    exponent = math.frexp(max(values.max(initial=0), -values.min(initial=0)))[1]
    if exponent in _USUAL_EXPONENTS:
        return snippet
    return replace(snippet, samples=np.ldexp(values, -exponent - 1).view(np.complex64))
