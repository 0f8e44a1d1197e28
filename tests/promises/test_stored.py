"""What a release stored still opens. Only add to `stored/`."""

import csv
import json
import re
import shutil
import tomllib

import msgpack
import pytest

from soop_beacon_emu.emission import Emission
from soop_beacon_emu.scenario import load_scenario
from soop_beacon_emu.truth import Truth
from soop_console.nodes.agent_config import AgentConfig
from soop_estimation import locate, solve
from soop_formats import read_fixes, read_observations, read_recording, read_site
from soop_formats.gnss_files import RecordedGnss, read_learnt
from soop_protocol import Settings
from soop_protocol.wire.framing import decode, encode
from soop_protocol.wire.messages import ADDRESSED, Hello
from support.processes import json_lines, run
from tests.conformance.test_specification import holds
from tests.promises.readings import READINGS, STORED, names, reading, stated


@pytest.mark.parametrize("name", json.loads(READINGS.read_text()))
def test_a_stored_file_reads_as_the_release_read_it(name):
    assert holds(reading(name), json.loads(READINGS.read_text())[name])


def test_every_stored_file_has_its_reading():
    assert names() == list(json.loads(READINGS.read_text()))


@pytest.mark.parametrize("name", ["fixes.jsonl", "track.jsonl", "gnss/fixes.jsonl"])
def test_a_stored_log_opens_whole(name):
    log = STORED / name
    for fix, line in zip(read_fixes(log), log.read_text().splitlines(), strict=True):
        assert holds(json.loads(fix.model_dump_json()), json.loads(line))


def test_stored_learnt_towers_open_whole():
    path = STORED / "gnss" / "learnt.json"
    assert holds(stated(read_learnt(path)), json.loads(path.read_text()))


def test_a_surveyed_site_opens_whole():
    path = STORED / "gnss" / "surveyed.toml"
    tables = tomllib.loads(path.read_text())
    tables["beacons"] = tables.pop("beacon")
    assert holds(stated(read_site(path)), tables)


def test_a_stored_scenario_keeps_its_misplaced_towers_and_its_gnss():
    path = STORED / "gnss" / "jamming.toml"
    found, tables = stated(load_scenario(path)), tomllib.loads(path.read_text())
    assert found["beacon"] == tables["beacon"]
    assert [each["gnss"] for each in found["agent"]] == [each["gnss"] for each in tables["agent"]]


def test_stored_gnss_positions_open_whole():
    fixes = RecordedGnss(STORED / "gnss").of("a")
    last = stated(fixes[-1])
    assert abs(last.pop("time_ns") - 1_798_219_969_997_605_104) < 1000
    assert last == {"lat": 52.541989919, "lon": 13.429276526, "alt": 78, "sigma_m": 2}
    assert len(fixes) == 6


@pytest.mark.parametrize("path", sorted(STORED.glob("frames/*")), ids=lambda path: path.stem)
def test_a_stored_frame_opens_whole(path):
    message = decode(path.read_bytes(), Hello, *ADDRESSED, Emission, Truth)
    assert holds(msgpack.unpackb(encode(message)), msgpack.unpackb(path.read_bytes()))


@pytest.mark.slow
def test_a_stored_study_resumes_with_its_trials_and_gives_its_summary(tmp_path):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    flags = "--sweep=beacons", "--trials=1", "--sample-rate=128e3", "--dwell=0.016", "--json"
    result = run("study", "--out", folder, *flags)
    assert result.returncode == 0, result.stderr
    assert table(folder / "trials.csv") == table(STORED / "study" / "trials.csv")
    stored = table(STORED / "study" / "summary.csv")
    for point, row in zip(json_lines(result.stdout), stored, strict=True):
        assert {key: point[key] for key in row} == pytest.approx(row)


def table(path):
    """Read a CSV file's filled cells, as numbers where they are."""
    with path.open(newline="") as file:
        return [
            {
                key: float(cell) if re.match(r"-?\d", cell) else cell
                for key, cell in row.items()
                if cell
            }
            for row in csv.DictReader(file)
        ]


def test_a_stored_round_gives_the_fix_that_was_logged():
    recordings = [read_recording(STORED / f"{agent}.sigmf-meta") for agent in "ab"]
    # Its beacons are too narrow to show that it was made in free space, which is never assumed.
    site = read_site(STORED / "site.toml")
    assert "state the site's environment" in locate(site, *recordings).reason
    fix = locate(site.model_copy(update={"environment": "ideal"}), *recordings)
    *_, logged = read_fixes(STORED / "fixes.jsonl")
    assert (fix.status, fix.time) == ("ok", logged.time)
    for now, then in zip(fix.agents, logged.agents, strict=True):
        assert (now.lat_deg, now.lon_deg) == pytest.approx((then.lat_deg, then.lon_deg), abs=1e-4)


def test_stored_observations_give_the_same_place():
    *_, logged = read_fixes(STORED / "fixes.jsonl")
    settings = Settings(agent_alt_m=[agent.alt_m for agent in logged.agents])
    fix = solve(read_observations(STORED / "observations.csv"), settings)
    assert fix.agents[0].lat_deg == pytest.approx(logged.agents[0].lat_deg, abs=1e-4)


def test_a_stored_config_opens_whole():
    config = AgentConfig.read(STORED / "agent.toml")
    assert len(config.model_fields_set) == len((STORED / "agent.toml").read_text().splitlines())
    assert (config.link_budget_bytes, config.site) == (64_000, STORED / "site.toml")
