import hashlib
import json
import re
from pathlib import Path

import msgpack
import pytest
from jsonschema import Draft202012Validator

from soop_console.conformance.checks import CHECKS
from soop_protocol.values.fix import Fix
from soop_protocol.values.site import Beacon, Site
from soop_protocol.wire.digest import beacons_digest
from soop_protocol.wire.framing import FrameError, decode, encode
from soop_protocol.wire.messages import ADDRESSED, Hello
from support import round_trace
from support.specification import generated

ROOT = Path(__file__).resolve().parents[2]
GOLDEN = ROOT / "protocol" / "golden"
TYPES = (Hello, *ADDRESSED)
SOUND = sorted(path.stem for path in GOLDEN.glob("*.json"))


def validator(name):
    schema = json.loads((ROOT / "protocol" / "schemas" / f"{name}.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def as_json(payload):
    return json.loads(json.dumps(msgpack.unpackb(payload), default=bytes.hex))


def values_of(name):
    return json.loads((GOLDEN / f"{name}.json").read_text())


def holds(found, expected):
    """Equal, but for fields that were added since."""
    if isinstance(expected, dict):
        return all(key in found and holds(found[key], expected[key]) for key in expected)
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return (type(found), found) == (type(expected), expected)


def test_the_schemas_and_the_diagram_are_as_the_code_gives_them():
    files = generated(ROOT)
    stale = [path.name for path, text in files.items() if path.read_text("utf-8") != text]
    assert stale == [], "run `make protocol`"
    assert "    probing --> proposing: propose\n" in files[ROOT / "docs/reference/protocol.md"]


def test_no_golden_file_is_changed_removed_or_unlisted():
    listed = dict(line.split()[::-1] for line in (GOLDEN / "SHA256SUMS").read_text().splitlines())
    files = [*GOLDEN.glob("*.json"), *GOLDEN.glob("*.msgpack")]
    assert {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files} == listed


def test_every_type_has_a_golden_frame():
    types = {each.model_fields["type"].default for each in TYPES}
    assert {values_of(name)["type"] for name in SOUND} == types


@pytest.mark.parametrize("name", SOUND)
def test_a_golden_frame_gives_its_values_and_fits_its_schema(name):
    payload, values = (GOLDEN / f"{name}.msgpack").read_bytes(), values_of(name)
    sent_again = as_json(encode(decode(payload, *TYPES)))
    assert holds(sent_again, values)
    for frame in (as_json(payload), sent_again):
        validator(values["type"]).validate(frame)


@pytest.mark.parametrize("path", sorted(GOLDEN.glob("refused-*")), ids=lambda path: path.stem)
def test_a_refused_frame_stays_refused(path):
    with pytest.raises(FrameError):
        decode(path.read_bytes(), *TYPES)


@pytest.mark.parametrize("name", ["version", "no-boots", "round-zero", "id", "empty-want"])
def test_the_schemas_refuse_them_too(name):
    frame = as_json((GOLDEN / f"refused-{name}.msgpack").read_bytes())
    assert not validator(frame["type"]).is_valid(frame)


def test_a_fix_fits_its_schema():
    validator("fix").validate(json.loads(Fix(status="none", round=1).model_dump_json()))


def test_the_pages_digest_is_the_agents():
    beacon = Beacon(id="fm", lat=52.5, lon=13.4, alt=368, frequency=1e8, bandwidth=2e5)
    digest = beacons_digest(Site(beacons=[beacon]))
    assert digest == values_of("hello")["beacons_digest"]
    assert f"`{digest}`" in (ROOT / "docs/reference/protocol.md").read_text("utf-8")


def test_the_page_lists_every_check():
    page = (ROOT / "docs/reference/conformance.md").read_text("utf-8")
    assert [check.name for check in CHECKS if f"`{check.name}`" not in page] == []


@pytest.mark.slow
async def test_the_pages_round_has_the_frames_and_fields_of_a_real_one(mosquitto_url):
    def fields(text):
        frames = re.split(r"^ *[\d.]+ ms +", text, flags=re.MULTILINE)[1:]
        return {(*each.split()[:2], *re.findall(r"(\w+)=", each)) for each in frames}

    page = (Path(__file__).parents[2] / "docs/reference/protocol.md").read_text("utf-8")
    run = round_trace.one_round(await round_trace.frames_of_a_run(mosquitto_url))
    # A busy machine adds repeats and missed attempts.
    shown = fields(round_trace.TRACE.search(page)[0])
    assert len(shown) > 15
    assert shown <= fields(round_trace.as_text(run))
