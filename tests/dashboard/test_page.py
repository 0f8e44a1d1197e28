"""The page in Chromium, against real processes."""

import asyncio
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import psutil
import pytest
import tomli_w

from soop_beacon_emu.scenario import load_scenario
from soop_broker.address import BrokerAddress
from soop_broker.link import Link, Received
from soop_protocol.values.fix import BeaconReport, Peak, Track
from support.brokers import BrokerProcess
from support.processes import running
from tests.dashboard.browser import address_of, chromium
from tests.dashboard.samples import HOSTILE, TOPICS, agent, fix, published, truth

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page():
    with chromium() as opened:
        yield opened


@pytest.fixture
def broker(tmp_path):
    with BrokerProcess("mosquitto", tmp_path) as process:
        yield process


@pytest.fixture
def tile_server():
    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg"/>')

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def publish(broker, *messages):
    async def send():
        async with Link(BrokerAddress.parse(broker.url), "test", [], wait=True) as link:
            for message in messages:
                assert await link.publish(message.topic, message.payload, qos=1)

    asyncio.run(send())


def is_grey(page):
    return page.each("#chart", "getComputedStyle(e).filter") == ["grayscale(1)"]


def test_a_demo_is_shown_whole_on_a_desk_and_a_phone_and_across_a_broker_restart(
    page, broker, tmp_path
):
    world = load_scenario(None).model_dump(mode="json", exclude_unset=True, exclude_none=True)
    world["beacon"][0]["id"] = HOSTILE
    (tmp_path / "world.toml").write_text(tomli_w.dumps(world))
    flags = ["--scenario", tmp_path / "world.toml", "--broker", broker.url, "--json"]
    with running("demo", "--web", "--web-port=0", *flags, stdout=subprocess.DEVNULL) as demo:
        page.open(address_of(demo))
        shapes = {
            "#map .tower:not(.dropped)": 8,
            "#map .arrow": 2,
            "#map .trail[d*=L]": 2,
            ".closeup .single:not(.doubted) .ellipse": 2,
            ".closeup .truth": 2,
            "#beacons .peak": 8,
            "#online .online": 11,
        }
        page.until(lambda: {key: len(page.texts(key)) for key in shapes} == shapes)
        page.until(
            lambda: all(
                text[-1] != "\N{EN DASH}" for text in page.texts("td, .figure strong") if text
            )
        )
        for selector in ("#beacons td", "#online li", "#map title"):
            assert HOSTILE in page.texts(selector)
        assert (page.driver.title, page.texts("main img")) == ("soopnav", [])

        page.resize(360, 740, mobile=True)
        page.until(lambda: page.value("innerWidth") == 360)
        assert max(page.each(".card, td", "e.getBoundingClientRect().right")) <= 360
        assert page.value("document.documentElement.scrollWidth") == 360

        broker.kill()
        page.until_text("#alarm", "No connection to the broker")
        assert (page.texts("#status"), page.texts("#online .online")) == (["stale"], [])
        assert is_grey(page)
        broker.start()
        page.until(lambda: page.texts("#status") == ["ok"] and not is_grey(page))
        assert page.errors() == []
        demo.terminate()
        assert "Traceback" not in demo.communicate(timeout=60)[1]


def in_multipath():
    """A TV channel in two slices that is blocked at b, and beacons with and without a spread."""
    heard = {"used": True, "alt": 300, "snr_db": 24.6, "peak": Peak(span_s=7e-6, heights=(0, 99))}
    heard |= {"tdoa_residual_s": -0.41e-6, "fdoa_residual_hz": -12.3}
    tv = BeaconReport(id="north-tv", lat=52.6, lon=13.4, delay_spread_s=0.62e-6, **heard)
    return (
        tv.model_copy(update={"blocked_at": ("b",)}),
        tv,
        BeaconReport(id="east-dab", lat=52.48, lon=13.6, delay_spread_s=1.25e-6, **heard),
        BeaconReport(id="west-fm", lat=52.45, lon=13.25, **heard),
    )


def test_delay_spreads_and_blocked_rays_are_shown_only_when_a_fix_has_them(page, broker):
    def shown(selector):
        return page.each(selector, "e.checkVisibility()")

    with running("dashboard", "--broker", broker.url, "--port=0") as server:
        page.open(address_of(server))
        page.until_text("#online .online", "broker")
        publish(broker, published(fix(1, beacons=in_multipath())))
        page.until_text("#round", "round 1")
        assert shown("#spread, #blocked-key") == [True, True]
        spreads = ["620 ns", "620 ns", "1.25 µs", "\N{EN DASH}"]
        assert page.texts("#beacons td:nth-child(5)") == spreads
        assert page.texts(".why") == ["direct ray seems blocked at b"]
        assert "north-tv: delay spread 620 ns, direct ray seems" in page.texts("#map title")[0]
        dashed = "getComputedStyle(e).strokeDasharray != 'none'"
        assert page.each(".agent-0 .ray", dashed) == [False, False, False]
        assert page.each(".agent-1 .ray", dashed) == [True, False, False]

        page.resize(360, 740, mobile=True)
        page.until(lambda: page.value("innerWidth") == 360)
        assert max(page.each(".card, td", "e.getBoundingClientRect().right")) <= 360
        assert page.each("#signals", "e.scrollWidth <= e.clientWidth") == [True]
        assert shown("#spread, .narrow-only") == [False, True, True, True]
        assert page.texts(".narrow-only")[-1] == "delay spread 1.25 µs"
        assert page.each("#beacons td", "e.offsetWidth")[0] > 50

        odd = fix().beacons[0].model_copy(update={"blocked_at": (HOSTILE, "x" * 5000, "third")})
        publish(broker, published(fix(2, beacons=(odd,))))
        page.until_text(".why", f"blocked at {HOSTILE} and xxx")
        assert len(page.texts(".why")[0]) < 300
        assert page.value("document.documentElement.scrollWidth") == 360
        assert (page.driver.title, page.texts("main img")) == ("soopnav", [])

        publish(broker, published(fix(3, status="none", agents=(), beacons=())))
        page.until_text("#round", "round 3")
        assert shown("#spread, #blocked-key") == [False, False]
        assert (page.texts("#map title"), page.errors()) == (["north"], [])


def on_shared_frequencies():
    """The towers of `networks`, with one unheard and one revisited, and a station that is alone."""
    heard = {"used": True, "snr_db": 24.6, "tdoa_residual_s": 4e-9, "fdoa_residual_hz": -0.3}
    heard |= {"peak": Peak(span_s=7e-6, heights=(0, 99, 0)), "delay_spread_s": 0.2e-6}
    towers = [
        BeaconReport(
            **each.model_dump(include={"id", "lat_deg", "lon_deg", "alt_m"}),
            **heard | {"identified_by": "tii" if each.tii else "geometry"}
            if each.id != "west-tv"
            else {"used": False, "reason": "not heard"},
            shared_hz=each.frequency_hz,
        )
        for each in load_scenario("networks").beacons
    ]
    return (*towers, BeaconReport(id="fm", lat=52.45, lon=13.6, alt=300, **heard), towers[0])


def test_towers_that_share_a_frequency_are_grouped_and_ringed_in_one_colour(page, broker):
    with running("dashboard", "--broker", broker.url, "--port=0") as server:
        page.open(address_of(server))
        page.until_text("#online .online", "broker")
        publish(broker, published(fix(1, beacons=on_shared_frequencies())))
        page.until_text("#round", "round 1")
        firsts = page.each("#beacons :is(.used, .dropped, .channel)", "e.firstChild.innerText")
        assert firsts[:3] == ["fm", "202.928 MHz, shared by 3", "east-dab\nby TII"]
        assert firsts[5:7] == ["222.064 MHz, shared by 3", "north-dab\nby TII"]
        assert firsts[10] == "538 MHz, shared by 3"
        assert firsts[12:] == ["south-tv\nby geometry", "west-tv"]
        low, middle, high = page.each(".channel th", "getComputedStyle(e).color")
        assert len({low, middle, high}) == 3
        assert page.each("#channel-key b", "getComputedStyle(e).color") == [low, middle, high]
        rings = page.each("#map .ring", "getComputedStyle(e).stroke")
        assert rings == [middle] * 3 + [low] * 3 + [high] * 3
        assert "north-dab: shares 222.064 MHz, identified by TII" in page.texts("#map title")[0]

        page.resize(360, 740, mobile=True)
        page.until(lambda: page.value("innerWidth") == 360)
        assert page.each("#signals", "e.scrollWidth <= e.clientWidth") == [True]
        assert page.value("document.documentElement.scrollWidth") == 360

        publish(broker, published(fix(2, status="none", agents=(), beacons=())))
        page.until_text("#round", "round 2")
        assert (len(page.texts("#map .ring")), page.texts(".channel")) == (9, [])
        assert not any("identified" in each for each in page.texts("#map title"))
        publish(broker, published(fix(3)))
        page.until_text("#round", "round 3")
        assert (page.texts("#map .ring, #channel-key b"), page.errors()) == ([], [])


def test_a_mast_is_named_once_and_a_used_one_keeps_its_name_in_a_crowd(page, broker):
    def tower(name, lon, used):
        return BeaconReport(id=name, used=used, lat=52.6, lon=lon, alt=300)

    crowd = [tower(f"old-mill-{n}", 13.412, False) for n in range(2)]
    crowd += [tower(f"high-hill-{each}", 13.4, True) for each in ("tv-578", "dab-222", "dab-225")]
    with running("dashboard", "--broker", broker.url, "--port=0") as server:
        page.open(address_of(server))
        page.until_text("#online .online", "broker")
        publish(broker, published(fix(1, beacons=(*crowd, tower("far-fm", 14.0, False)))))
        page.until_text("#round", "round 1")
        assert len(page.texts("#map .tower")) == 3
        assert page.texts("#map .tower text") == ["high-hill", "far-fm"]


def test_the_page_draws_to_scale_and_outlives_bad_messages_and_its_server(
    page, broker, tile_server
):
    tiles = f"--tiles=http://127.0.0.1:{tile_server.server_port}/{{z}}/{{x}}/{{y}}"
    with running("dashboard", "--broker", broker.url, "--port=0") as server:
        page.open(url := address_of(server))
        sockets = psutil.Process(server.pid).net_connections()
        assert [each.laddr.ip for each in sockets if each.status == "LISTEN"] == ["127.0.0.1"]
        page.until_text("#online .online", "broker")

        vast = agent(HOSTILE, lat=90, lon=-180, covariance=((1e308,) * 3,) * 3)
        dropped = BeaconReport(id="x" * 5000, used=False, reason=HOSTILE, lat=-90, lon=180, alt=0)
        odd = fix(
            status="ambiguous",
            reason=HOSTILE,
            agents=(vast, vast),
            beacons=(dropped,),
            warnings=(f"also {HOSTILE}",),
        )
        junk = [Received(TOPICS.fix("a"), payload) for payload in (b"{", b"x" * 1_050_000)]
        publish(broker, *junk, published(odd, HOSTILE))
        page.until_text("#round", HOSTILE)
        assert page.texts("#notes li, .why") == [
            f"ambiguous: {HOSTILE}",
            f"also {HOSTILE}",
            HOSTILE,
        ]
        assert page.value("document.documentElement.scrollWidth") == 1280

        counts = {"age_s": 9, "rounds": 9, "towers": 4, "coasted_s": 3}
        counts |= {"reason": "too few towers fit", "warnings": ("<b>north</b> is left out",)}
        coasting = fix(5, track=Track(status="coasting", agents=fix().agents, **counts))
        publish(broker, truth("a", 5, lat=52.50001), truth("b", 5, lon=13.45), published(coasting))
        page.until_text("#notes li", "coasting for 3 s")
        page.until_text("#notes li", "track: too few towers fit")
        page.until_text("#notes li", "track: <b>north</b> is left out")
        assert len(page.texts(".closeup .track.doubted")) == 2
        middle = "(b => [b.x + b.width / 2, b.y + b.height / 2, b.width, b.height])"
        (x, y, width, height), (true_x, true_y, *_) = page.each(
            ".agent.agent-0 :is(.single .ellipse, .truth)", f"{middle}(e.getBoundingClientRect())"
        )
        px_per_m = width / (2 * 4.895)
        assert height / px_per_m == pytest.approx(2 * 2.448, rel=0.03)
        assert (true_x - x, y - true_y) == pytest.approx((0, 1.113 * px_per_m), abs=0.5)
        assert page.texts("#tiles image") == []

    page.until_text("#alarm", "No connection to the dashboard's server")
    assert is_grey(page)
    with running("dashboard", "--broker", broker.url, "--port", urlsplit(url).port, tiles):
        page.until_text("#online .online", "broker")
        page.driver.refresh()  # for the policy that admits the tiles
        page.until_text("#online .online", "broker")
        publish(broker, published(fix(6)))
        page.until_text("#round", "round 6")
        page.until(lambda: "/12/2200/1343" in tile_server.asked)  # the tile of 52.5 N, 13.4 E
        assert page.errors() == []


def with_an_excluded_beacon():
    """Two beacons of one mast, of which one is excluded, and a warning that the track repeats."""
    heard = {"alt": 300, "snr_db": 18.2, "tdoa_s": 1e-5, "peak": Peak(span_s=7e-6, heights=(0, 99))}
    why = "its TDOA is 412 m from what the others give: a wrong place, or an echo"
    beacons = (
        BeaconReport(id="north-tv", used=True, lat=52.6, lon=13.4, **heard),
        BeaconReport(id="north-dab", used=False, reason=why, lat=52.6, lon=13.4, **heard),
        BeaconReport(id="east-fm", used=False, reason=why, lat=52.48, lon=13.6, **heard),
        BeaconReport(id="west-fm", used=True, lat=52.45, lon=13.25, **heard),
    )
    lost = "agent b lost {} µs of samples by the dwell on west-fm, which was allowed for"
    own = fix(1, beacons=beacons, warnings=(lost.format(36.7),) * 2)
    ages = {"age_s": 9, "rounds": 9, "towers": 3, "coasted_s": 0}
    track = Track(status="ok", agents=own.agents, warnings=(lost.format(36.2),), **ages)
    return own.model_copy(update={"track": track})


def test_a_warning_is_shown_once_and_an_excluded_beacon_is_nowhere_green(page, broker):
    green = "rgb(86, 214, 154)"
    with running("dashboard", "--broker", broker.url, "--port=0") as server:
        page.open(address_of(server))
        page.until_text("#online .online", "broker")
        publish(broker, published(with_an_excluded_beacon()))
        page.until_text("#round", "round 1")
        assert len(page.texts("#notes li")) == 1
        masts = page.each(
            ".tower", "[e.firstChild.textContent, getComputedStyle(e.children[1]).fill]"
        )
        assert [name for name, fill in masts if fill == green] == ["west-fm"]
        strokes = page.each("#beacons .peak path", "getComputedStyle(e).stroke")
        assert [each == green for each in strokes] == [True, False, False, True]
        page.resize(320, 640, mobile=True)
        page.until(lambda: page.value("innerWidth") == 320)
        assert max(page.each(".card, td, #notes li", "e.getBoundingClientRect().right")) <= 320
