import asyncio
import socket
from datetime import UTC, datetime

import pytest
from pynmeagps import NMEAReader

from soop_agent.outputs.broadcast import Broadcast, ListenAddress
from soop_agent.outputs.nmea_server import NmeaServer
from soop_formats.nmea import sentences
from soop_protocol.values.errors import InputError
from tests.outputs.fixes import fix, state

MOMENT = datetime(2026, 3, 1, 23, 59, 59, 999_999, UTC)
ANY_PORT = ListenAddress.parse("0", "nmea")


def parsed(data):
    return {message.msgID: message for message in map(NMEAReader.parse, data.splitlines(True))}


async def next_report(reader):
    async with asyncio.timeout(60):
        return parsed(b"".join([await reader.readline() for _ in range(5)]))


async def connect(broadcast):
    before = len(broadcast.clients)
    streams = await asyncio.open_connection(*broadcast.address)
    async with asyncio.timeout(60):
        while len(broadcast.clients) == before:  # noqa: ASYNC110
            await asyncio.sleep(0.001)
    return streams


def test_a_fix_gives_place_motion_and_errors():
    rmc, gga, gsa, gbs, gst = parsed(sentences(state(), MOMENT, 6)).values()
    assert (rmc.status, rmc.posMode, gga.quality, gga.numSV, gsa.navMode) == ("A", "A", 1, 6, 3)
    assert (rmc.payload[0], rmc.payload[8]) == ("235959.99", "010326")
    for message in (rmc, gga):
        assert (message.lat, message.lon) == pytest.approx((51.50123456, -0.12345678), abs=1e-8)
    assert (rmc.spd, rmc.cog, gga.alt + gga.sep) == (9.719, 323.13, 42.25)
    assert (gbs.errLat, gbs.errLon, gbs.errAlt) == (1.96, 3.92, 5.88)
    assert (gst.stdMajor, gst.stdMinor, gst.orient) == (2, 1, 90)
    assert (gst.stdLat, gst.stdLong, gst.stdAlt) == (1, 2, 3)


@pytest.mark.parametrize(
    ("lat", "lon", "text"),
    [
        (90, 180, "9000.000000,N,18000.000000,E"),
        (-90, -180, "9000.000000,S,18000.000000,W"),
        (50.9999999999, -179.9999999999, "5100.000000,N,18000.000000,W"),
        (-0.0001, 0.1, "0000.006000,S,00006.000000,E"),
    ],
)
def test_the_ends_of_the_earth_are_spelt_right_and_fit_a_sentence(lat, lon, text):
    vague = ((1e8, 0, 0), (0, 1e8, 0), (0, 0, 1e8))
    due_north = (-1e-6, 900, 0)
    far = state(lat=lat, lon=lon, alt=5e7, velocity_enu_mps=due_north, position_cov_enu_m2=vague)
    data = sentences(far, MOMENT, 40)
    assert data.count(text.encode()) == 2
    assert parsed(data)["RMC"].cog == 0
    assert max(map(len, data.splitlines(True))) <= 82


def test_what_is_not_known_is_left_empty():
    given_height = ((1, 0, 0), (0, 1, 0), (0, 0, 0))
    still = state(velocity_enu_mps=(0, 0, 0), position_cov_enu_m2=given_height)
    report = parsed(sentences(still, datetime(1970, 1, 1, 0, 5, tzinfo=UTC)))
    assert report["RMC"].status == "A"
    assert (report["RMC"].date, report["RMC"].cog, report["GBS"].errAlt) == ("", "", "")


@pytest.mark.parametrize("status", ["ambiguous", "relative", "none"])
async def test_every_client_hears_its_own_agent_and_only_ok_is_valid(status):
    async with NmeaServer(Broadcast(ANY_PORT, "NMEA"), "b", interval_s=1, beat_s=600) as server:
        clients = [await connect(server.transport) for _ in range(2)]
        clients[0][1].write(b"$PASHQ,RID*28\r\n")
        clients[1][1].write_eof()
        server.send(fix(1))
        server.send(fix(2, status))
        for reader, writer in clients:
            assert (await next_report(reader))["RMC"].lat == 52
            rmc, gga, gsa, *_ = (await next_report(reader)).values()
            assert (rmc.status, rmc.posMode, gga.quality, gsa.navMode) == ("V", "N", 0, 1)
            assert rmc.lat == gga.lat == ""
            writer.close()


async def test_no_fix_is_repeated_when_fixes_stop():
    async with NmeaServer(Broadcast(ANY_PORT, "NMEA"), "a", interval_s=0, beat_s=0.01) as server:
        reader, writer = await connect(server.transport)
        server.send(fix())
        while (await next_report(reader))["RMC"].status != "A":
            pass
        for _ in range(3):
            rmc = (await next_report(reader))["RMC"]
            assert (rmc.status, str(rmc.date)) == ("V", "2026-03-01")
        writer.close()


async def test_the_last_sentence_is_no_fix():
    async with NmeaServer(Broadcast(ANY_PORT, "NMEA"), "a", interval_s=1, beat_s=600) as server:
        reader, writer = await connect(server.transport)
        server.send(fix())
    assert [(await next_report(reader))["RMC"].status for _ in range(2)] == ["A", "V"]
    writer.close()


async def test_stalled_and_dead_clients_are_dropped_and_the_rest_served():
    async with Broadcast(ANY_PORT, "NMEA") as broadcast:
        with socket.create_connection(broadcast.address):
            socket.create_connection(broadcast.address).close()
            reader, writer = await connect(broadcast)
            for _ in range(1000):
                broadcast.send(b"x" * 1000)
                assert len(await reader.readexactly(1000)) == 1000
            assert len(broadcast.clients) == 1
            writer.close()


async def test_a_port_in_use_is_named():
    async with Broadcast(ANY_PORT, "NMEA") as first:
        with pytest.raises(InputError, match=f"127.0.0.1:{first.address.port}: the port is in use"):
            await Broadcast(first.address, "NMEA").__aenter__()


def test_an_address_is_loopback_unless_it_says_otherwise():
    assert ListenAddress.parse("10110", "nmea") == ("127.0.0.1", 10110)
    assert ListenAddress.parse("0.0.0.0:1", "nmea") == ("0.0.0.0", 1)
    assert ListenAddress.parse("[::1]:1", "nmea") == ("::1", 1)
    for text in ("", ":10110", "localhost", "65536", "-1", "tcp://localhost:1"):
        with pytest.raises(InputError, match=r"nmea: .* is not \[HOST:\]PORT"):
            ListenAddress.parse(text, "nmea")
