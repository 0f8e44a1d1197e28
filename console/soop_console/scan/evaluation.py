"""Turns a sweep's spectra into each beacon's SNR and each frequency's gain."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from soop_console.scan import sharing
from soop_console.scan.gains import power_within_reach, step_below_db, suggested_gain_db
from soop_console.scan.report import BeaconLevel, FrequencyLevel, Report, UnlistedId
from soop_console.scan.sharing import Share, Viewpoint
from soop_console.scan.sweep import Sweep
from soop_console.scan.tunings import Channel, Tuning
from soop_estimation.measuring.levels.band_power import Band, narrow_band_power, wide_band_power
from soop_estimation.measuring.levels.noise import equalised, passband, receiver_noise
from soop_estimation.measuring.levels.spectrum import Spectrum
from soop_estimation.planning.levels import AUDIBLE_SNR_DB
from soop_protocol import Beacon, Site
from soop_protocol.values.dab import Tii
from soop_protocol.values.site import MAX_SNR_DB

UNHEARD_SNR_DB = AUDIBLE_SNR_DB - 10
"""The level of a beacon that was not heard. Its detection limit would not do: beside a strong
transmitter that can be 30 dB, and a plan would count on it."""

_ID_LIMIT_DB = 4.0
"""About the least SNR at which a lone DAB transmitter's id is read."""
_MOST_NAMED = 5


def evaluate(sweep: Sweep, site: Site, at: Viewpoint) -> Report:
    """Report every frequency whose tunings were all visited."""
    spectra = dict(sweep.spectra)
    if spectra:
        quiet = [spectra[each] for each in sweep.schedule.quiet if each in spectra]
        gains = passband(quiet or list(spectra.values())[:1])
        spectra = {tuning: equalised(each, gains) for tuning, each in spectra.items()}
    frequencies, levels = list[FrequencyLevel](), dict[str, BeaconLevel]()
    for channel, tunings in sweep.schedule.channels.items():
        if all(each in spectra for each in tunings):
            frequency, beacons = _measure(channel, sweep, spectra, at)
            frequencies.append(frequency)
            levels |= {each.id: each for each in beacons}
    for beacon in (each for channel in sweep.schedule.out_of_range for each in channel.beacons):
        levels[beacon.id] = BeaconLevel(
            id=beacon.id, status="skipped", frequency_hz=beacon.frequency_hz, snr_db=UNHEARD_SNR_DB
        )
    for mover in site.moving_beacons:
        levels[mover.id] = BeaconLevel(
            id=mover.id, status="skipped", frequency_hz=mover.frequency_hz
        )
    return Report(
        radio=sweep.radio.identity,
        frequencies=tuple(frequencies),
        beacons=tuple(levels[each.id] for each in site.beacons if each.id in levels),
        gain_db=min((each.gain_db for each in frequencies), default=None),
        warnings=tuple(_warnings(sweep, site, frequencies)),
    )


def _measure(
    channel: Channel, sweep: Sweep, spectra: Mapping[Tuning, Spectrum], at: Viewpoint
) -> tuple[FrequencyLevel, list[BeaconLevel]]:
    """Measure one frequency. A beacon's SNR is its share of the power over N B."""
    band, tunings, every = channel.band, sweep.schedule.channels[channel], list(spectra.values())
    own, noise = [spectra[each] for each in tunings], receiver_noise(every, band.centre_hz)
    if channel.is_narrow(own[0].rate_hz):
        power, limit, is_heard = narrow_band_power(own[0], band, channel.is_fm)
    else:
        power, limit, is_heard = wide_band_power(own, band)

    def snr_db(power: float, width_hz: float = band.width_hz) -> float:
        ratio_db = 10 * math.log10(max(power / (noise.density * width_hz), 1e-30))
        return round(min(max(ratio_db, -MAX_SNR_DB), MAX_SNR_DB), 1)

    shares, unlisted, id_limit = dict[str, Share](), dict[Tii, float](), limit
    if reading := next((each for each in tunings if each.ids_on_hz), None):
        ids, whole = sweep.ids.get(reading), _power_in(spectra[reading], band)
        id_limit = (whole - power if is_heard else whole) * 10 ** (_ID_LIMIT_DB / 10)
        if ids:  # A frame is found at a lower SNR than a step in the spectrum.
            is_heard, power = True, max(power, limit / 4)
            id_limit = ids.limit * whole if ids.limit else max(id_limit, limit)
        if is_heard:
            id_powers = {tii: share * whole for tii, share in ids.shares.items()} if ids else {}
            shares, unlisted = sharing.by_ids(power, id_powers, channel.beacons, at)
    elif is_heard:
        shares = sharing.by_prediction(power, channel.beacons, at)

    wanted_db = suggested_gain_db(own, noise.density, power_within_reach(band, every))
    gain_db = step_below_db(sweep.steps_db, wanted_db)

    def level(beacon: Beacon) -> BeaconLevel:
        share = shares.get(beacon.id)
        limit_db = snr_db(max(id_limit, limit) if beacon.tii else limit, beacon.bandwidth_hz)
        return BeaconLevel(
            id=beacon.id,
            status="heard" if share else "unheard",
            frequency_hz=beacon.frequency_hz,
            tii=beacon.tii,
            snr_db=(
                snr_db(share.power, beacon.bandwidth_hz) if share else min(limit_db, UNHEARD_SNR_DB)
            ),
            method=share.method if share else None,
            limit_db=None if share else limit_db,
            gain_db=gain_db,
        )

    frequency = FrequencyLevel(
        frequency_hz=round(band.centre_hz),
        beacons=tuple(each.id for each in channel.beacons),
        snr_db=snr_db(power) if is_heard else None,
        gain_db=gain_db,
        is_lower_bound=noise.is_upper_bound or any(each.is_clipped for each in own),
        unlisted=tuple(UnlistedId(tii=tii, snr_db=snr_db(each)) for tii, each in unlisted.items()),
    )
    return frequency, list(map(level, channel.beacons))


def _power_in(spectrum: Spectrum, band: Band) -> float:
    """Return all the power in a band that one tuning holds, with its noise."""
    in_band = np.abs(spectrum.frequencies_hz - band.centre_hz) <= band.width_hz / 2
    return float(spectrum.density[in_band].sum()) * spectrum.bin_hz


def _warnings(sweep: Sweep, site: Site, frequencies: Sequence[FrequencyLevel]) -> Iterator[str]:
    clipped, faint, too_slow = list[str](), list[str](), False
    channels = sweep.schedule.channels.items()
    for level, (channel, tunings) in zip(frequencies, channels, strict=False):
        is_clipped = any(sweep.spectra[each].is_clipped for each in tunings)
        if level.is_lower_bound:
            (clipped if is_clipped else faint).append(f"{level.frequency_hz / 1e6:g}")
        too_slow |= bool(channel.dab_carrier_hz) and not any(each.ids_on_hz for each in tunings)
    if clipped:
        yield (
            f"the radio clips even at its lowest gain at {_some(clipped)} MHz, so levels there "
            "are lower bounds and weak ones may be false; add an attenuator"
        )
    if faint:
        yield (
            f"the radio's own noise was too faint to measure near {_some(faint)} MHz, so levels "
            "there are lower bounds; check the antenna, or raise --max-gain"
        )
    if not sweep.follows_gain:
        yield (
            "the radio's level does not follow its gain, so strong levels may be wrong; "
            "give its highest gain as --max-gain"
        )
    if too_slow:
        yield "this sample rate cannot hold DAB, so no id was read; use rate=2.048M"
    if missed := [each.id for channel in sweep.schedule.out_of_range for each in channel.beacons]:
        yield f"skipped, as the radio cannot tune there: {_some(missed)}"
    if moving := [each.id for each in site.moving_beacons]:
        yield f"skipped, as a moving beacon has no one level: {_some(moving)}"


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
