import configparser
import shutil
import subprocess
from pathlib import Path

from soop_console.nodes.agent_config import AgentConfig
from support.processes import SOOPNAV, need

DEPLOY = Path(__file__).parents[2] / "deploy"
UNIT = DEPLOY / "soopnav-agent.service"


def service():
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(UNIT)
    return unit["Service"]


def complaints(folder, edit=str):
    """What systemd says of the unit, with soopnav where it is installed here."""
    need(shutil.which("systemd-analyze"), "systemd")
    text = UNIT.read_text().replace("/opt/soopnav/bin/soopnav", f'"{SOOPNAV}"')
    (folder / UNIT.name).write_text(edit(text))
    command = ["systemd-analyze", "verify", folder / UNIT.name]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    # A misspelt key is only a warning, with status 0.
    return result.returncode, [line for line in result.stderr.splitlines() if "soopnav-" in line]


def test_systemd_accepts_the_unit(tmp_path):
    assert complaints(tmp_path) == (0, [])


def test_systemd_would_notice_a_misspelt_key(tmp_path):
    _, lines = complaints(tmp_path, lambda text: text.replace("RestartSec", "RestartSek"))
    assert "RestartSek" in lines[0]


def test_the_unit_reaches_usb_radios_without_root():
    assert service().getboolean("DynamicUser")
    assert "User" not in service()
    assert "PrivateDevices" not in service()
    assert service()["SupplementaryGroups"] == "plugdev"
    assert service()["DeviceAllow"] == "char-usb_device rw"


def test_the_log_is_where_the_unit_may_write():
    config = AgentConfig.read(DEPLOY / "agent.toml")
    assert config.log.parent == Path("/var/lib", service()["StateDirectory"])
