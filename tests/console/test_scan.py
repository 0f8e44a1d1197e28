import asyncio
import json
import os
import pty
import signal
import socket
from collections import defaultdict
from contextlib import nullcontext, suppress

import numpy as np
import pytest
from typer.testing import CliRunner

from soop_agent.radios.device import RadioError
from soop_beacon_emu.scenario import Scenario, load_scenario
from soop_console.cli.app import app
from soop_console.scan import sampling
from soop_console.scan.emulated import EmulatedSampler
from soop_console.scan.runner import Scan
from soop_estimation.measuring.levels.spectrum import Spectrum
from soop_estimation.planning.levels import AUDIBLE_SNR_DB
from soop_formats import read_site, write_site
from soop_protocol import InputError
from support.processes import json_lines, run, running

HOME = {"lat": 52.5, "lon": 13.4, "alt": 50}
RADIO = {"dc_db": -10, "gain_variation_db": 1.5}
BLOCK_HZ = 222.064e6


def tower(name, waveform, frequency_hz, snr_db, **more):
    """A scenario's beacon. With no SNR it is off the air."""
    level = {"silent": True} if snr_db is None else {"snr_db": snr_db}
    place = {"id": name, "lat": 52.6, "lon": 13.4, "alt": 200}
    return place | {"waveform": waveform, "frequency": frequency_hz} | level | more


def mast(name, tii, snr_db, delay_s=0.0, frequency_hz=BLOCK_HZ, **more):
    network = {"tii": tii, "network": f"{frequency_hz:.0f}", "send_delay_s": delay_s}
    return tower(name, "dab", frequency_hz, snr_db, **network | more)


def world(*beacons, radio=RADIO, **keys):
    """With `snr_db` at 40, the noise is 29 dB under full scale at the highest gain."""
    agents = [HOME | {"id": name, "radio": radio} for name in "ab"]
    return Scenario.model_validate({"snr_db": 40, "agent": agents, "beacon": beacons} | keys)


def scanned(scenario, site=None, radio=None, **options):
    job = Scan(site or scenario.site(), **options)
    asyncio.run(job.run(radio or EmulatedSampler(scenario)))
    return job.report()


def levels(report):
    return {each.id: each.snr_db for each in report.beacons if each.status == "heard"}


def test_fm_stations_are_told_from_their_neighbours():
    truth = {"loud": 60, "weak": 25, "near": 31, "faint": -3}
    report = scanned(
        world(
            tower("loud", "fm", 98.0e6, 60),
            tower("ghost", "fm", 98.1e6, None),
            tower("weak", "fm", 98.4e6, 25),
            tower("near", "fm", 98.5e6, 31),
            tower("faint", "fm", 103e6, -3),
        )
    )
    assert levels(report) == pytest.approx(truth, abs=1.5)
    ghost = report.beacons[1]
    assert ghost.snr_db < AUDIBLE_SNR_DB < 20 < ghost.limit_db
    assert not report.warnings


def test_a_wide_signal_is_measured_beside_a_far_stronger_one():
    wide = {"bandwidth": 1.8e6}
    scenario = world(
        tower("loud", "noise", 500e6, 65, **wide),
        tower("weak", "noise", 502.2e6, 0, **wide),
        tower("ghost", "noise", 497.8e6, None, **wide),
    )
    assert levels(scanned(scenario)) == pytest.approx({"loud": 65, "weak": 0}, abs=1)


def test_a_dab_block_is_split_by_its_ids():
    report = scanned(
        world(
            mast("near", (12, 3), 40),
            mast("stranger", (12, 6), 30, 40e-6, unlisted=True),
            mast("ghost", (12, 9), None),
            mast("next-block", (5, 1), 60, 5e-4, BLOCK_HZ + 1.712e6, unlisted=True),
            radio={"dc_db": -10},
        )
    )
    (block,) = report.frequencies
    assert levels(report) == pytest.approx({"near": 40}, abs=1)
    assert {x.tii: x.snr_db for x in block.unlisted} == pytest.approx({(12, 6): 30}, abs=1)
    ghost = report.beacons[1]
    assert ghost.snr_db < AUDIBLE_SNR_DB < ghost.limit_db < 35


def test_a_shared_frequency_is_split_as_predicted_at_the_radios_place():
    scenario = world(tower("north", "gmsk", 940e6, 30), tower("south", "gmsk", 940e6, 20, lat=52.4))
    north, south = (levels(scanned(scenario, at=(lat, 13.4))) for lat in (52.58, 52.42))
    assert north["north"] == pytest.approx(30.4, abs=1) == south["south"]
    assert max(north["south"], south["north"]) < 15
    assert "--at" in scanned(scenario).warnings[0]


def test_the_suggested_gains_neither_clip_nor_leave_a_signal_in_the_quantisation():
    scenario = world(tower("loud", "gmsk", 940e6, 65), tower("weak", "gmsk", 950e6, 5))
    report, radio = scanned(scenario), EmulatedSampler(scenario)
    for each in report.frequencies:
        spectrum = Spectrum.of(asyncio.run(radio.sample(each.frequency_hz, each.gain_db, 0.02)))
        assert not spectrum.is_clipped
        assert spectrum.sigma > 2 / 128
    assert report.gain_db == report.frequencies[0].gain_db < report.frequencies[1].gain_db - 20


@pytest.mark.parametrize(
    ("keys", "options", "remedy"),
    [({"snr_db": 10}, {}, "attenuator"), ({}, {"max_gain_db": 10}, "--max-gain")],
)
def test_a_level_that_the_converter_hides_is_a_lower_bound(keys, options, remedy):
    report = scanned(world(tower("x", "gmsk", 940e6, 65), **keys), **options)
    assert 40 < levels(report)["x"] < 66
    assert report.frequencies[0].is_lower_bound
    assert remedy in report.warnings[0]


def test_a_radio_that_ignores_its_gain_is_warned_of():
    class Stuck(EmulatedSampler):
        async def sample(self, tuned_hz, gain_db, duration_s):
            return await super().sample(tuned_hz, 49.6, duration_s)

    scenario = world(tower("x", "gmsk", 940e6, 5))
    assert "does not follow its gain" in scanned(scenario, radio=Stuck(scenario)).warnings[0]


SMALL = world(
    tower("on\x1b[2J", "gmsk", 940e6, 20),
    tower("off", "gmsk", 950e6, None),
    tower("low", "noise", 1e6, 20, bandwidth=9e3),
    {"id": "plane", "waveform": "gmsk", "frequency": 1090e6}
    | {"path": [(time_s, 52.5, 13.4, 9e3) for time_s in (0, 60)]},
)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run the command in this process, on a site that holds an earlier scan's levels."""
    site = SMALL.site()
    stale = tuple(each.model_copy(update={"snr_db": 55.0}) for each in site.beacons)
    write_site(tmp_path / "site.toml", site.model_copy(update={"beacons": stale}))
    (tmp_path / "out.toml").write_text("earlier")
    monkeypatch.chdir(tmp_path)
    handlers = {each: signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)}
    monkeypatch.setattr("soop_console.nodes.lifetime.exit_within", lambda *_: None)

    def invoke(*flags, radio=None):
        if radio:
            monkeypatch.setattr(sampling, "open_sampler", lambda *_: nullcontext(radio))
        arguments = ["scan", "--site=site.toml", "--radio=emulator:", "--write=out.toml", *flags]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    yield invoke
    for each in handlers.items():
        signal.signal(*each)


def test_the_written_site_is_whole_and_keeps_no_stale_level(command, caplog):
    result = command(radio=EmulatedSampler(SMALL))
    on, off, low, plane = (site := read_site("out.toml")).beacons
    assert result.exit_code == 0
    assert on.snr_db == pytest.approx(20, abs=1)
    assert max(off.snr_db, low.snr_db) < AUDIBLE_SNR_DB
    assert (plane.snr_db, plane.gain_db) == (None, None)
    assert on.gain_db <= off.gain_db
    measured = {"beacons": {"__all__": {"snr_db", "gain_db"}}}
    assert site.model_dump(exclude=measured) == SMALL.site().model_dump(exclude=measured)
    assert r"on\x1b[2J" in result.stdout
    assert "cannot tune there: low" in caplog.text
    assert "no one level: plane" in caplog.text


def unplug():
    raise RadioError("is the dongle unplugged?")


@pytest.mark.parametrize(
    ("event", "status", "words"),
    [(unplug, 1, "unplugged"), (lambda: signal.raise_signal(signal.SIGINT), 130, "stopped")],
)
def test_a_scan_that_is_cut_short_shows_its_part_and_writes_nothing(
    command, tmp_path, event, status, words
):
    class Interrupted(EmulatedSampler):
        async def sample(self, tuned_hz, gain_db, duration_s):
            if abs(tuned_hz - 950e6) < 1e6:
                event()
            return await super().sample(tuned_hz, gain_db, duration_s)

    result = command("--json", radio=Interrupted(SMALL))
    (report,) = json_lines(result.stdout)
    assert (result.exit_code, len(report["frequencies"])) == (status, 1)
    assert words in report["reason"]
    assert (tmp_path / "out.toml").read_text() == "earlier"


def test_hearing_nothing_exits_3_and_writes_nothing(command, tmp_path):
    result = command(radio=EmulatedSampler(world(tower("other", "gmsk", 100e6, 0))))
    assert result.exit_code == 3
    assert "Heard 0 of 4" in result.stdout
    assert (tmp_path / "out.toml").read_text() == "earlier"


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--write=./site.toml", "the site itself"),
        ("--write=out.csv", ".toml"),
        ("--write=site.toml/out.toml", "cannot be written"),
        ("--at=52", "LAT,LON"),
        ("--at=95,0", "--at"),
        ("--guard=-1", "out of range"),
        ("--max-gain=500", "out of range"),
        ("--radio=replay:run", "cannot be retuned"),
    ],
)
def test_bad_input_is_refused_before_the_sweep(command, flag, words):
    with pytest.raises(InputError, match=words):
        command(flag)


@pytest.mark.slow
def test_a_missing_radio_is_bad_input(tmp_path):
    write_site(tmp_path / "site.toml", SMALL.site())
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        radio = f"rtl_tcp://127.0.0.1:{held.getsockname()[1]}"
        result = run("scan", "--site", tmp_path / "site.toml", "--radio", radio)
    assert (result.returncode, result.stdout) == (2, "")
    assert "start rtl_tcp" in result.stderr


LIGHT = """
snr_db = 30
agent = [{id = "a", lat = 52.5, lon = 13.4, alt = 50}, {id = "b", lat = 52.5, lon = 13.5, alt = 50}]
beacon = [
    {id = "fm", lat = 52.6, lon = 13.4, alt = 99, frequency = 98e6, waveform = "fm", snr_db = 45},
    {id = "dab", lat = 52.4, lon = 13.4, alt = 99, frequency = 222.064e6, waveform = "dab", tii = [1, 2]},
    {id = "off", lat = 52.4, lon = 13.3, alt = 99, frequency = 98.4e6, waveform = "fm", silent = true},
]
"""  # noqa: E501


@pytest.mark.slow
@pytest.mark.realtime
def test_a_served_radio_is_scanned_with_a_progress_bar_on_a_terminal(tmp_path):
    scenario, site, out = (tmp_path / f"{name}.toml" for name in ("world", "site", "out"))
    scenario.write_text(LIGHT)
    write_site(site, load_scenario(scenario).site())
    screen, terminal = pty.openpty()
    with running("emulate-radio", "--agent=a", "--port=0", "--json", "--scenario", scenario) as air:
        radio = json.loads(air.stdout.readline())["url"]
        flags = ["--site", site, "--radio", radio, "--write", out, "--guard=0.4", "--json"]
        with running("scan", *flags, stderr=terminal, env={"TERM": "xterm"}) as process:
            os.close(terminal)
            drawn = b""
            with os.fdopen(screen, "rb", 0) as file, suppress(OSError):
                while part := file.read(4096):
                    drawn += part
            (report,), status = json_lines(process.stdout.read()), process.wait()

    assert status == 0, drawn[-500:]
    assert b"Scanning" in drawn
    assert [each["method"] for each in report["beacons"]] == ["spectrum", "tii", None]
    written_db = [each.snr_db for each in read_site(out).beacons]
    assert written_db == pytest.approx([45, 30, -20], abs=1)


def crowded(seed, environment):
    """Adjacent FM, DAB and TV channels at -10 to 70 dB. A fifth of the beacons are off the air."""
    rng, beacons = np.random.default_rng(seed), []

    def drawn(highest_db=70):
        return None if rng.random() < 0.2 else rng.uniform(-10, highest_db)

    def place():
        return {"lat": 52.5 + rng.uniform(-0.2, 0.2), "lon": 13.4 + rng.uniform(-0.3, 0.3)}

    for n, hz in enumerate(90e6 + 100e3 * rng.integers(1, 5, 30).cumsum()):
        beacons.append(tower(f"fm{n}", "fm", hz, drawn(), **place()))
    for n, hz in enumerate(BLOCK_HZ + 1.712e6 * np.arange(3)):
        highest_db = rng.uniform(10, 70)
        for sub in rng.choice(24, 4, replace=False).tolist():
            snr_db = drawn(highest_db)
            beacons.append(mast(f"dab{n}-{sub}", (n, sub), snr_db, 2e-6 * sub, hz, **place()))
    for n, hz in enumerate(506e6 + 8e6 * np.arange(5)):
        beacons.append(tower(f"tv{n}", "dvbt", hz, drawn(), **place()))
    return world(*beacons, seed=seed, environment=environment)


@pytest.mark.slow
@pytest.mark.parametrize(("environment", "most_db"), [("ideal", 1.5), ("suburb", 6.0)])
def test_accuracy_in_crowded_bands(environment, most_db):
    """With `-s` it prints the documented figures. SCAN_SEEDS=FIRST,COUNT chooses the worlds."""
    first, count = map(int, os.environ.get("SCAN_SEEDS", "1,1").split(","))
    errors_db, missed, silent = defaultdict(list), defaultdict(list), []
    for seed in range(first, first + count):
        scenario = crowded(seed, environment)
        for true, found in zip(scenario.beacons, scanned(scenario).beacons, strict=True):
            if true.silent:
                silent.append(found.status == "heard")
            elif found.status == "heard":
                errors_db[true.waveform].append(abs(found.snr_db - true.snr_db))
            else:
                missed[true.waveform].append(true.snr_db - found.limit_db)
    for kind, errors in errors_db.items():
        median, high, worst = np.percentile(errors, [50, 95, 100])
        over = sum(each > 6 for each in missed[kind])
        print(
            f"\n{environment} {kind}: {len(errors)} heard, {len(missed[kind])} missed ({over} over "
            f"6 dB above the limit); median {median:.1f}, 95% {high:.1f}, worst {worst:.1f} dB"
        )
    print(f"{sum(silent)} of {len(silent)} silent beacons were heard")
    assert np.percentile(np.concatenate(list(errors_db.values())), 90) < most_db
    assert np.mean(silent) <= 0.1
