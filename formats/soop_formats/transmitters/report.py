"""The result of importing lists: the site, what was left out, and warnings."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from soop_formats.checking import check
from soop_formats.files import write_atomically, writing
from soop_formats.sites import site_as_toml
from soop_formats.transmitters.candidates import Request
from soop_formats.transmitters.listing import Listing
from soop_formats.transmitters.selection import Choice, SharedChannel
from soop_formats.transmitters.whole_frequencies import OVER_MAX
from soop_protocol import Site
from soop_protocol.values.base import Value
from soop_protocol.values.site import MAX_BEACONS

_ENOUGH_TOWERS = 6


class ListReport(Value):
    file: str
    kind: str
    """Its publisher."""
    contents: str
    listed: int
    """The number of transmitters in the whole list."""
    skipped: dict[str, int]
    """The number of its other records, by cause."""


class Report(Value):
    kind: str
    listed: int
    skipped: dict[str, int]
    lists: tuple[ListReport, ...]
    """The three fields above cover all of these."""
    in_range: int
    towers_in_range: int
    left_out: dict[str, int]
    beacons: int
    towers: int
    frequencies: int
    shared_frequencies: tuple[SharedChannel, ...]
    heights_above: str
    warnings: tuple[str, ...]
    site: Site | None
    output: str | None = None


def summarise(listings: Sequence[Listing], choice: Choice, request: Request) -> Report:
    lists = [
        ListReport(
            file=each.source,
            kind=each.publisher,
            contents=each.contents,
            listed=len(each.transmitters),
            skipped=each.skipped + Counter(unreadable=len(each.faults)),
        )
        for each in listings
    ]
    return Report(
        kind=" and ".join(dict.fromkeys(each.kind for each in lists)),
        listed=sum(each.listed for each in lists),
        skipped=sum((Counter(each.skipped) for each in lists), Counter[str]()),
        lists=tuple(lists),
        in_range=choice.in_range,
        towers_in_range=choice.towers_in_range,
        left_out=choice.left_out,
        beacons=len(choice.beacons),
        towers=choice.towers,
        frequencies=choice.frequencies,
        shared_frequencies=tuple(choice.shared),
        heights_above="sea level" if request.geoid_m is None else "the ellipsoid",
        warnings=tuple(_warnings(listings, choice, request)),
        site=_site(choice, request) if choice.beacons else None,
    )


def save(report: Report, path: Path) -> Report:
    with writing(path):
        write_atomically(path, report_as_toml(report).encode())
    return report.model_copy(update={"output": str(path)})


def report_as_toml(report: Report) -> str:
    names = ", ".join(dict.fromkeys(f"{each.kind} {each.contents}" for each in report.lists))
    heading = f"# From these lists: {names}. Heights are above {report.heights_above}.\n"
    return heading + site_as_toml(report.site) if report.site else ""


def _site(choice: Choice, request: Request) -> Site:
    fields: dict[str, object] = {
        "beacons": choice.beacons,
        "centre": {"lat": request.lat_deg, "lon": request.lon_deg},
    }
    if request.agent_alt_m:
        geoid_m = request.geoid_m or 0
        fields["agent_alt"] = [round(each + geoid_m, 3) for each in request.agent_alt_m]
    return check(Site, fields, "site")


def _warnings(listings: Sequence[Listing], choice: Choice, request: Request) -> Iterator[str]:
    for each in (each for each in listings if each.faults):
        yield f"skipped {len(each.faults)} unreadable, the first at {each.faults[0]}"
    if not choice.in_range:
        yield (
            f"no transmitter within {request.radius_m / 1e3:g} km; the nearest is "
            f"{choice.nearest_m / 1e3:,.0f} km away. Check the order and signs of --near LAT,LON"
        )
        return
    if choice.towers < _ENOUGH_TOWERS:
        is_capped = choice.left_out[OVER_MAX] and request.most < MAX_BEACONS
        remedy = "raise --max" if is_capped else "widen --radius, or add another list"
        yield f"distinct towers: only {choice.towers}, and a fix wants {_ENOUGH_TOWERS}; {remedy}"
    if not choice.beacons:
        return
    yield from dict.fromkeys(note for each in listings for note in each.notes)
    if request.sharing == "all" and choice.shared:
        yield "of the FM or AM transmitters on one frequency an agent measures only the strongest"
    if request.geoid_m is None:
        yield "heights are above sea level, and a fix's will be too; --geoid moves them to WGS84"
    if not request.agent_alt_m:
        yield "with no --agent-alt the solve is 3-D, which towers on the ground rarely allow"
