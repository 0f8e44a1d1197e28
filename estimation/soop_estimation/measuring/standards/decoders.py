"""The standards that are decoded. To add one, give its kind an entry in `DECODERS`."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_estimation.measuring.signals.pair import SnippetPair
from soop_estimation.measuring.standards import dab
from soop_estimation.measuring.standards.sounding import Sounding
from soop_protocol.values.recording import Snippet
from soop_protocol.values.site import AnyBeacon, Beacon, Kind


class Decoder(NamedTuple):
    sound: Callable[[Snippet, float, float], Sounding | None]
    """From one snippet, given the carrier and how far from it the signal may seem to be."""
    sound_both: Callable[[SnippetPair, DelayModel, float, float], list[tuple[Sounding, Sounding]]]
    """Of the frames that both agents recorded, given any one peak's delay model as well."""
    listed_id: Callable[[AnyBeacon], Hashable | None]


DECODERS: dict[Kind, Decoder] = {"dab": Decoder(dab.sound, dab.sound_both, lambda each: each.tii)}


def decoder_of(channel: Sequence[AnyBeacon]) -> Decoder | None:
    """The decoder for beacons on one frequency, if they are fixed and one states such a kind."""
    kinds = (each.kind for each in channel if isinstance(each, Beacon))
    return next((DECODERS[kind] for kind in kinds if kind in DECODERS), None)
