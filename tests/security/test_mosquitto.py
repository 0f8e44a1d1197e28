import asyncio
import getpass
import json
import logging
import ssl
import subprocess
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from soop_broker.address import BrokerAddress
from soop_broker.link import Link, Received
from soop_console.doctor.network import link_speed
from soop_protocol.values.errors import InputError
from soop_protocol.wire.topics import Topics
from support.brokers import BrokerProcess
from support.processes import finish, json_lines, need, run, running
from support.reliability.nodes import SMALL_SCENARIO
from tests.security.secure_broker import SecureBroker, password_of

TOPICS = Topics("test")


async def refusal(address):
    """Even a node that was told to wait must give up."""
    with pytest.raises(InputError) as refused:
        await asyncio.wait_for(Link(address, "refused", [], wait=True).__aenter__(), 60)
    assert "sesame" not in str(refused.value)
    return str(refused.value)


async def topics_until(link, last):
    heard = []
    async with asyncio.timeout(60):
        while last not in heard:
            if isinstance(event := await anext(link), Received):
                heard.append(event.topic)
    return heard


@pytest.mark.parametrize(
    ("user", "changes", "cause"),
    [
        ("a", {"password_file": "b.password"}, "wrong password"),
        ("stranger", {"password_file": "b.password"}, "no user 'stranger'"),
        (None, {}, "asks for a login"),
        ("a", {"ca_file": "other-ca.crt"}, "is not trusted"),
        ("a", {"ca_file": None}, "is not trusted"),
        ("a", {"host": "127.1"}, "for another host name"),  # 127.0.0.1 by another name
        ("a", {"ca_file": "a.password"}, "not a PEM certificate"),
        ("a", {"cert_file": "a.crt", "key_file": "ca.key"}, "its own, unencrypted key"),
    ],
)
async def test_a_refusal_names_its_cause(secure, user, changes, cause):
    assert cause in await refusal(secure.address(user, **changes))


async def test_the_systems_authorities_serve_without_a_ca_file(secure, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(secure.credentials / "ca.crt"))
    async with Link(secure.address("a", ca_file=None), "a", [], wait=True) as link:
        assert await link.publish(TOPICS.fix("a"), b"", qos=1)


@pytest.fixture
def strict(monkeypatch):
    """Verify certificates as Python 3.13 does."""
    usual = ssl.create_default_context

    def strictly(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strictly)


async def test_the_guides_certificates_pass_strict_verification(secure, strict):
    async with Link(secure.address("a"), "a", [], wait=True) as link:
        assert await link.publish(TOPICS.fix("a"), b"", qos=1)


async def test_an_authority_with_no_key_usage_is_told_its_remedy(secure, strict):
    command = "openssl req -x509 -key ca.key -subj /CN=soopnav -out bare-ca.crt"
    await asyncio.to_thread(subprocess.run, command.split(), cwd=secure.credentials, check=True)
    assert "keyUsage=keyCertSign" in await refusal(secure.address("a", ca_file="bare-ca.crt"))


@pytest.fixture
def hellos_only(tmp_path):
    """A Mosquitto that refuses every subscription but that to the hellos."""
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    need(plugin, "Debian's mosquitto")
    hellos = {"acltype": "subscribePattern", "topic": TOPICS.all_hellos, "allow": True}
    rights = {
        "roles": [{"rolename": "listener", "acls": [hellos]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "listener"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rights.json").write_text(json.dumps(rights))
    broker = BrokerProcess("mosquitto", tmp_path)
    with (tmp_path / "mosquitto.conf").open("a") as config:
        config.write(f"\nuser {getpass.getuser()}\nplugin {plugin}\n")
        config.write(f"plugin_opt_config_file {tmp_path / 'rights.json'}\n")
    with broker:
        yield BrokerAddress.parse(broker.url)


async def test_a_refused_subscription_is_named(hellos_only, caplog):
    async with Link(hellos_only, None, [TOPICS.all_hellos, TOPICS.all_fixes], wait=True):
        assert f"read {TOPICS.all_fixes};" in caplog.text
    with pytest.raises(InputError, match="does not let this login read"):
        await Link(hellos_only, None, [TOPICS.all_fixes], wait=True).__aenter__()


async def test_a_client_certificate_is_a_login_under_its_own_name(certified):
    address = certified.address(cert_file="a.crt", key_file="a.key")
    async with Link(address, "a", [TOPICS.all_hellos], wait=True) as link:
        for name in "ba":
            await link.publish(TOPICS.hello(name), b"x")
        assert await topics_until(link, TOPICS.hello("a")) == [TOPICS.hello("a")]


async def test_a_missing_or_forged_client_certificate_is_named(certified):
    assert "asks for a client certificate" in await refusal(certified.address())
    forged = certified.address(cert_file="forged.crt", key_file="forged.key")
    assert "refused the client certificate" in await refusal(forged)


async def test_a_node_writes_its_own_topics_and_no_others(secure):
    def topics_of(name):
        named = (TOPICS.hello, TOPICS.fix, TOPICS.truth, TOPICS.emission)
        return [TOPICS.to("c", name), TOPICS.doctor("t", name), *(topic(name) for topic in named)]

    async with Link(secure.address("viewer"), "viewer", ["soop/#"], wait=True) as viewer:
        await viewer.publish(TOPICS.hello("a"), b"x", qos=1)
        for user, own in [("b", topics_of("b")), ("beacons", [TOPICS.emission("south")])]:
            forged = topics_of("a") if user == "b" else topics_of("a")[:-1]
            async with Link(secure.address(user), user, [], wait=True) as link:
                for topic in (*forged, *own):
                    await link.publish(topic, b"x", qos=1)
                assert await topics_until(viewer, own[-1]) == own


async def test_a_node_reads_neither_anothers_snippets_nor_the_truth(secure):
    async with (
        Link(secure.address("north"), "north", ["soop/#"], wait=True) as third,
        Link(secure.address("a"), "a", [], wait=True) as a,
    ):
        for topic in (TOPICS.to("b", "a"), TOPICS.fix("a"), TOPICS.truth("a"), TOPICS.hello("a")):
            await a.publish(topic, b"x")
        assert await topics_until(third, TOPICS.hello("a")) == [TOPICS.hello("a")]


async def test_the_doctor_can_time_the_link(secure):
    assert await link_speed(secure.address("a"), TOPICS, gently=True, agent_id="a") > 0


async def test_a_later_refusal_is_logged_without_the_password(credentials, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    with SecureBroker(tmp_path, credentials) as broker:
        async with Link(broker.address("a"), "a", [], wait=True):
            broker.kill()
            config, others = tmp_path / "mosquitto.conf", tmp_path / "others"
            others.write_text((credentials / "passwords").read_text().partition("\n")[2])
            config.write_text(config.read_text().replace(f"{credentials}/passwords", str(others)))
            broker.start()
            async with asyncio.timeout(60):
                while "wrong password" not in caplog.text:  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
    assert "sesame" not in caplog.text


@pytest.mark.slow
async def test_tls_does_not_fall_back_to_a_plain_broker(mosquitto_url):
    address = replace(BrokerAddress.parse(mosquitto_url), tls=True)
    with pytest.raises(InputError, match=r"does not speak TLS|no broker answers at mqtts"):
        await Link(address, "a", []).__aenter__()


@pytest.mark.slow
def test_two_agents_fix_through_tls_logins_and_the_access_list(secure, tmp_path, sure_scenario):
    config = secure.credentials / "agent-a.toml"
    url = f"mqtts://a@127.0.0.1:{secure.port}?ca_file=ca.crt&password_file=a.password"
    config.write_text(f'id = "a"\nbroker = "{url}"\n')
    variables = {
        "SOOPNAV_BROKER": f"mqtts://127.0.0.1:{secure.port}",
        "SOOPNAV_USER": "b",
        "SOOPNAV_PASSWORD": password_of("b"),
        "SOOPNAV_CA_FILE": str(secure.credentials / "ca.crt"),
    }
    flags = [f"--radio=emulator:{sure_scenario}", "--rounds=2", "--json", "--wait"]
    world = "--scenario", sure_scenario
    with running("beacon", *world, "--wait", "--broker", secure.url_of("beacons")) as beacons:
        assert any("on the air" in line for line in beacons.stderr)
        with (
            running("agent", "--config", config, *flags, cwd=tmp_path) as a,
            running("agent", "--id=b", *flags, env=variables) as b,
        ):
            results = [finish(a), finish(b)]
    for result in results:
        assert json_lines(result.stdout)[-1]["status"] == "ok", result.stderr
        assert "sesame" not in result.stdout + result.stderr


@pytest.mark.slow
def test_the_access_list_lets_the_demo_run(secure):
    flags = "--scenario", SMALL_SCENARIO, "--network=demo", "--rounds=1", "--json"
    result = run("demo", *flags, "--broker", secure.url_of("demo"))
    assert [len(fix["agents"]) for fix in json_lines(result.stdout)] == [2, 2], result.stderr


@pytest.mark.slow
def test_the_access_list_lets_conformance_play_both_roles(secure):
    world = "--network=bench", "--broker"
    with (
        running("beacon", "--scenario", SMALL_SCENARIO, *world, secure.url_of("beacons")),
        running(
            "agent",
            "--id=a",
            f"--radio=emulator:{SMALL_SCENARIO}",
            *world,
            secure.url_of("a"),
            stdout=subprocess.DEVNULL,
        ),
    ):
        result = run(
            "conformance", "--only=whole-round", "--json", *world, secure.url_of("conformance")
        )
    checks = [each for each in json_lines(result.stdout) if "role" in each]
    assert {(each["role"], each["status"]) for each in checks} == {
        ("leader", "pass"),
        ("follower", "pass"),
    }, result.stdout + result.stderr


@pytest.mark.slow
def test_a_command_with_a_wrong_password_says_so_and_ends(secure):
    url = secure.url_of("a", password_file="b.password")
    result = run("beacon", "--wait", "--broker", url)
    assert result.returncode == 2
    assert "wrong password" in result.stderr
    assert "sesame" not in result.stderr


@pytest.mark.slow
def test_the_demo_keeps_the_password_off_its_childrens_command_lines(credentials):
    with running(
        "broker", "--port=0", "--json", "--passwords", credentials / "passwords"
    ) as broker:
        url = json_lines(broker.stdout.readline())[0]["url"].replace("://", "://a@")
        variables = {"SOOPNAV_PASSWORD": password_of("a")}
        flags = "--scenario", SMALL_SCENARIO, "--json", "--broker", url
        with running("demo", *flags, env=variables) as demo:
            assert demo.stdout.readline(), demo.stderr.read()
            commands = [" ".join(each.cmdline()) for each in psutil.Process(demo.pid).children()]
            demo.terminate()
            result = finish(demo)
    assert (len(commands), result.returncode) == (3, 0)
    assert "sesame" not in "".join(commands) + result.stdout + result.stderr
