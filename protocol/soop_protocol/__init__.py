"""What nodes agree on: value types, messages, framing, topics and the round. No I/O.

Only the names below are public.
"""

from soop_protocol.values.base import Place
from soop_protocol.values.errors import InputError
from soop_protocol.values.fix import AgentFix, Fix, Track
from soop_protocol.values.gnss import GnssFix
from soop_protocol.values.observation import Measurement, Observation
from soop_protocol.values.recording import Dwell, Recording, Snippet
from soop_protocol.values.site import Anchor, Beacon, MovingBeacon, Settings, Site

__all__ = [
    "AgentFix",
    "Anchor",
    "Beacon",
    "Dwell",
    "Fix",
    "GnssFix",
    "InputError",
    "Measurement",
    "MovingBeacon",
    "Observation",
    "Place",
    "Recording",
    "Settings",
    "Site",
    "Snippet",
    "Track",
]
