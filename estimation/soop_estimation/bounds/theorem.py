"""The paper's Theorem 2 for a site, reported as the exact bound is."""

import statistics

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.bounds.link import Link
from soop_estimation.bounds.report import Agents, Bound, agent_bounds, contributions, dwells_by_id
from soop_estimation.bounds.sharing import sharing_by_id, sinrs_db
from soop_estimation.models.earth import enu_rotation, geodetic_of, to_ecef, to_geodetic
from soop_estimation.paper.closed_form import theorem2
from soop_estimation.paper.information import Information
from soop_estimation.paper.intensity import flat_intensities
from soop_estimation.paper.layout import Layout
from soop_protocol.schedule.tunings import slice_count
from soop_protocol.values.errors import InputError
from soop_protocol.values.site import Site

_REASONS = {
    "singular": "some motion of the agents changes no measurement; add towers, or an anchor",
    "indefinite": "Theorem 2 as printed has a negative eigenvalue here, so it bounds nothing; "
    "use the corrected theorem or the exact bound",
}


def theorem_bound(site: Site, agents: Agents, link: Link, as_printed: bool) -> Bound:
    """All dwells at one instant, skews known, ideal clocks, and no product of the two noises."""
    if moving := site.moving_beacons:
        raise InputError(
            f"the paper's theorem is for fixed beacons, and {moving[0].id!r} moves; "
            "use the exact bound"
        )
    layout, strengths = _layout(site, agents), _strengths(site, link)
    given = [
        *(["v*"] if site.static else []),
        *(["*.z"] if site.agent_alt_m else []),
        *(f"?{n}.*" for n, a in enumerate(agents, 1) if site.anchor and site.anchor.id == a.id),
    ]
    count = len(site.beacons)
    cases = [
        theorem2(layout, *(strengths * heard), as_printed=as_printed)
        for heard in np.vstack([np.ones(count), 1 - np.eye(count)])
    ]
    cases = [each.given(*given) for each in cases]
    squares, verdict = np.array([_squares(each) for each in cases]), cases[0].verdict
    return Bound(
        kind="printed" if as_printed else "paper",
        status="ok" if verdict == "regular" else verdict,
        reason=_REASONS.get(verdict),
        agents=agent_bounds(agents, squares[0]),
        beacons=contributions(site, link, squares),
    )


def _layout(site: Site, agents: Agents) -> Layout:
    """In the east-north-up frame midway between the agents."""
    agents_m = to_ecef(geodetic_of(agents))
    middle_m = agents_m.mean(axis=0)
    to_local = enu_rotation(to_geodetic(middle_m)).T
    return Layout(
        (to_ecef(geodetic_of(site.fixed_beacons)) - middle_m) @ to_local,
        [each.frequency_hz for each in site.beacons],
        (agents_m - middle_m) @ to_local,
        [each.velocity_enu_mps for each in agents],
        refractive_index=site.refractive_index,
    )


def _strengths(site: Site, link: Link) -> Floats:
    """lambda_b and epsilon_b.

    The paper has one SNR for both agents. Their harmonic mean gives a difference the same noise.
    It decodes nothing, so every other beacon on a frequency counts as noise, also in DAB.
    """
    sharings, dwells_s, rows = sharing_by_id(site), dwells_by_id(site, link), []
    for beacon in site.beacons:
        sharing = sharings[beacon.id]
        ratios = (10 ** (db / 10) for db in sinrs_db(link.snrs_db, sharing.others))
        snr_db = 10 * np.log10(statistics.harmonic_mean(ratios))
        dwell_count = slice_count(beacon, link.sample_rate_hz) if sharing.is_measured else 0
        caught = link.caught(beacon.bandwidth_hz, dwells_s[beacon.id], sharing)
        rows.append((*caught, snr_db, dwell_count))
    bandwidths_hz, shared_s, snrs_db, dwell_counts = np.transpose(rows)
    strengths: Floats = np.array(flat_intensities(bandwidths_hz, shared_s, snrs_db)) * dwell_counts
    return strengths


def _squares(information: Information) -> Floats:
    """The mean squared errors of position then velocity, by agent."""
    if information.verdict != "regular":
        return np.full((2, 2), np.inf)
    variances = np.diag(information.covariance())
    vectors = np.array([name[:2] for name in information.names])
    return np.array([[variances[vectors == kind + n].sum() for n in "12"] for kind in "pv"])
