"""What nodes agree on: value types, messages, framing, topics and the round. No I/O.

Only the names below are public.
"""

from soop_protocol.errors import InputError
from soop_protocol.fix import Fix
from soop_protocol.observation import Measurement, Observation
from soop_protocol.recording import Recording, Snippet
from soop_protocol.site import Anchor, Beacon, MovingBeacon, Settings, Site
from soop_protocol.values import Place

__all__ = [
    "Anchor",
    "Beacon",
    "Fix",
    "InputError",
    "Measurement",
    "MovingBeacon",
    "Observation",
    "Place",
    "Recording",
    "Settings",
    "Site",
    "Snippet",
]
