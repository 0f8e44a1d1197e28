"""A real Mosquitto on loopback, with the shipped config and access list and fresh certificates."""

import getpass
import re
import shutil
import subprocess
from pathlib import Path

from soop_broker.address import BrokerAddress
from support.brokers import BrokerProcess

SHIPPED = Path(__file__).parents[2] / "broker"
GUIDE = SHIPPED.parent / "docs" / "how-to" / "security.md"
USERS = ["a", "b", "beacons", "north", "viewer", "demo", "conformance"]


def password_of(user):
    return f"open sesame {user}"


def make_credentials(folder):
    """Follow the guide for the broker on 127.0.0.1 and for agent a, and again as a forger."""
    blocks = "".join(re.findall(r"```sh\n(.*?)```", GUIDE.read_text(), re.S))
    recipe = "\n".join(each for each in blocks.splitlines() if re.match(r"\w+=|\$new", each))
    recipe = recipe.replace("DNS:pi.example", "IP:127.0.0.1")
    (forger := folder / "forger").mkdir()
    for where in (folder, forger):
        subprocess.run(["sh", "-ec", recipe], cwd=where, check=True, capture_output=True)
    for theirs, ours in {
        "ca.crt": "other-ca.crt",
        "a.crt": "forged.crt",
        "a.key": "forged.key",
    }.items():
        shutil.copy(forger / theirs, folder / ours)
    for user in USERS:
        (folder / f"{user}.password").write_text(password_of(user) + "\n")
    (folder / "passwords").write_text("".join(f"{u}:{password_of(u)}\n" for u in USERS))
    subprocess.run(["mosquitto_passwd", "-U", folder / "passwords"], check=True)
    shutil.copy(SHIPPED / "mosquitto.acl", folder)


class SecureBroker(BrokerProcess):
    def __init__(self, folder, credentials, *, certificates=False):
        super().__init__("mosquitto", folder)
        self.credentials = credentials
        config = (SHIPPED / "mosquitto-secure.conf").read_text()
        config = config.replace("/etc/mosquitto/soopnav", str(credentials))
        config = config.replace("listener 8883", f"listener {self.port}")
        for key in ("cafile", "require_certificate", "use_identity") if certificates else ():
            config = config.replace(f"#{key}", key)
        # Started by root, it would change to a user who cannot read the test's folder.
        (folder / "mosquitto.conf").write_text(f"{config}user {getpass.getuser()}\n")

    def url_of(self, user=None, host="127.0.0.1", **files):
        files = {"ca_file": "ca.crt", "password_file": user and f"{user}.password"} | files
        options = "&".join(f"{k}={self.credentials / name}" for k, name in files.items() if name)
        return f"mqtts://{f'{user}@' if user else ''}{host}:{self.port}?{options}"

    def address(self, user=None, **changes):
        return BrokerAddress.parse(self.url_of(user, **changes), {})
