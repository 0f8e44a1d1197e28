"""Agents that take one role or have one fault, and the example follower."""

import asyncio
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from soop_agent import node
from soop_console.conformance.checks import CHECKS
from soop_formats import write_site
from support.processes import json_lines, run, running
from tests.agent.rig import SMALL_SITE, fixes_of
from tests.conformance.agents import agent_on, flawed_endpoints, verdicts_on
from tests.conformance.test_broken_agents import BEACON_HZ, _wrong_checksums, rewriting

EXAMPLE = Path(__file__).parents[2] / "examples" / "follower.py"
FOLLOWER_CHECKS = [each.name for each in CHECKS if each.role == "follower"]

pytestmark = pytest.mark.slow


@contextmanager
def example_follower(url, folder):
    """Yield the site's file."""
    write_site(site := folder / "site.toml", SMALL_SITE)
    arguments = EXAMPLE, site, "m", "default", "127.0.0.1", urlsplit(url).port
    with running(*arguments, program=sys.executable):
        yield site


def checked(url, *flags):
    result = run("conformance", "--broker", url, "--json", *flags)
    by_status = {"pass": [], "fail": [], "skip": []}
    for each in json_lines(result.stdout):
        by_status[each["status"]].append(each)
    return result.returncode, by_status


def test_the_example_passes_as_a_follower(mosquitto_url, tmp_path):
    with example_follower(mosquitto_url, tmp_path) as site:
        status, verdicts = checked(mosquitto_url, "--role", "Follower", "--site", site)
    assert (verdicts["fail"], status) == ([], 0)
    assert [each["check"] for each in verdicts["pass"]] == FOLLOWER_CHECKS
    assert {each["reason"] for each in verdicts["skip"]} == {"the agent is only a follower"}


async def test_the_example_follows_a_real_agent(mosquitto_url, tmp_path):
    with example_follower(mosquitto_url, tmp_path):
        fixes = await fixes_of("a", mosquitto_url, network="default", rounds=2, dwell_s=0.064)
    assert [each.reason.startswith("no beacon was heard") for each in fixes] == [True, True]


@pytest.mark.parametrize(
    ("role", "remedy"), [("both", "give --role follower"), ("follower", "give --site")]
)
def test_a_follower_with_too_few_flags_fails_once_with_the_remedy(
    mosquitto_url, tmp_path, role, remedy
):
    with example_follower(mosquitto_url, tmp_path):
        status, verdicts = checked(mosquitto_url, "--role", role, "--patience", 4)
    (failure,) = verdicts["fail"]
    assert (status, failure["reason"].endswith(remedy)) == (3, True)
    assert "handshake" in [each["check"] for each in verdicts["pass"]]


async def test_one_fault_in_both_roles_is_one_failure(mosquitto_url, monkeypatch):
    flaw = rewriting("outgoing", "offer", _wrong_checksums)()
    monkeypatch.setattr(node, "Endpoint", flawed_endpoints({"default": flaw}))
    async with agent_on(mosquitto_url):
        verdicts = await verdicts_on(mosquitto_url, frequency_hz=BEACON_HZ)
    assert [(v.role, v.check) for v in verdicts if v.status == "fail"] == [
        ("leader", "whole-round")
    ]


async def test_an_agent_that_dies_fails_one_check(mosquitto_url):
    async with agent_on(mosquitto_url):
        checking = asyncio.create_task(verdicts_on(mosquitto_url, patience_s=4))
        await asyncio.sleep(3)
    verdicts = await checking
    assert [each.status for each in verdicts].count("fail") == 1
    assert "silent since" in verdicts[-1].reason
