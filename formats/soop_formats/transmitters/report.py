"""The result of importing a list: the site, what was left out, and warnings."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from soop_formats.checking import check
from soop_formats.files import write_atomically, writing
from soop_formats.sites import site_as_toml
from soop_formats.transmitters.listing import Listing
from soop_formats.transmitters.selection import Choice, Request, SharedChannel
from soop_protocol import Site
from soop_protocol.values.base import Value

_ENOUGH_TOWERS = 6


class Report(Value):
    kind: str
    listed: int
    """The number of stations in the whole list."""
    skipped: dict[str, int]
    """The number of its other records, by cause."""
    in_range: int
    towers_in_range: int
    left_out: dict[str, int]
    beacons: int
    towers: int
    shared_frequencies: tuple[SharedChannel, ...]
    heights_above: str
    warnings: tuple[str, ...]
    site: Site | None
    output: str | None = None


def summarise(
    listing: Listing, choice: Choice, request: Request, agent_alt_m: tuple[float, float] | None
) -> Report:
    settings = {}
    if agent_alt_m:
        settings["agent_alt"] = [round(each + (request.geoid_m or 0), 3) for each in agent_alt_m]
    site = check(Site, {**settings, "beacons": choice.beacons}, "site") if choice.beacons else None
    return Report(
        kind=listing.kind,
        listed=len(listing.transmitters),
        skipped=listing.skipped + Counter(unreadable=len(listing.faults)),
        in_range=choice.in_range,
        towers_in_range=choice.towers_in_range,
        left_out=choice.left_out,
        beacons=len(choice.beacons),
        towers=choice.towers,
        shared_frequencies=tuple(choice.shared),
        heights_above="sea level" if request.geoid_m is None else "the ellipsoid",
        warnings=tuple(_warnings(listing, choice, request, agent_alt_m is not None)),
        site=site,
    )


def save(report: Report, path: Path) -> Report:
    with writing(path):
        write_atomically(path, report_as_toml(report).encode())
    return report.model_copy(update={"output": str(path)})


def report_as_toml(report: Report) -> str:
    heading = f"# From the {report.kind} list. Heights are above {report.heights_above}.\n"
    return heading + site_as_toml(report.site) if report.site else ""


def _warnings(listing: Listing, choice: Choice, request: Request, has_alt: bool) -> Iterator[str]:
    if listing.faults:
        yield f"skipped {len(listing.faults)} unreadable, the first at {listing.faults[0]}"
    if not choice.in_range:
        yield (
            f"no transmitter within {request.radius_m / 1e3:g} km; the nearest is "
            f"{choice.nearest_m / 1e3:,.0f} km away. Check the order and signs of --near LAT,LON"
        )
        return
    if choice.towers < _ENOUGH_TOWERS:
        remedy = "raise --max" if len(choice.beacons) == request.most else "widen --radius"
        yield f"distinct towers: only {choice.towers}, and a fix wants {_ENOUGH_TOWERS}; {remedy}"
    if not choice.beacons:
        return
    yield from listing.notes
    if request.sharing == "all" and choice.shared:
        yield (
            "of the FM or AM transmitters on one frequency an agent measures only the strongest; "
            'give DAB transmitters kind = "dab" and their tii, so that each is identified'
        )
    if request.geoid_m is None:
        yield "heights are above sea level, and a fix's will be too; --geoid moves them to WGS84"
    if not has_alt:
        yield "with no --agent-alt the solve is 3-D, which towers on the ground rarely allow"
