"""What NMEA, the demo and an export make of each status of the track."""

import pytest

from soop_agent.outputs.broadcast import Broadcast
from soop_agent.outputs.nmea_server import NmeaServer
from soop_console.demo.score import CheckedFix, Score
from soop_formats.export_points import is_position, points
from soop_protocol.values.fix import Track
from tests.outputs.fixes import fix, state
from tests.outputs.test_nmea import ANY_PORT, connect, next_report

ROUND_LAT, TRACK_LAT = 52, 53


def tracked(status, track_status):
    agents = state("a"), state("b", lat=TRACK_LAT)
    track = Track(status=track_status, agents=agents, age_s=9, rounds=10, towers=5, coasted_s=0)
    return fix(status=status, track=track)


@pytest.mark.parametrize(
    ("status", "track_status", "expected"),
    [
        ("ok", "ok", ("A", TRACK_LAT)),
        ("none", "ok", ("A", TRACK_LAT)),
        ("ambiguous", "ok", ("A", TRACK_LAT)),
        ("ok", "ambiguous", ("A", ROUND_LAT)),
        ("ambiguous", "ambiguous", ("V", "")),
        ("none", "coasting", ("V", "")),
    ],
)
async def test_nmea_gives_the_track_only_while_it_is_ok(status, track_status, expected):
    async with NmeaServer(Broadcast(ANY_PORT, "NMEA"), "b", interval_s=1, beat_s=600) as server:
        reader, writer = await connect(server.transport)
        server.send(tracked(status, track_status))
        rmc = (await next_report(reader))["RMC"]
        writer.close()
    assert (rmc.status, rmc.lat) == expected


def test_a_coasting_track_is_neither_scored_nor_exported():
    coasting, score = tracked("none", "coasting"), Score()
    for each in (coasting, tracked("none", "ok")):
        score.add(CheckedFix(each, each.track.agents))
    assert score.tracked == 1
    assert not any(map(is_position, points([coasting])))
