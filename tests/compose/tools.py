"""The Compose programs to test with: those installed, and Debian 13's if none of them is 2."""

import functools
import os
import shutil
import tempfile
from pathlib import Path

from tests.compose.images import ROOT, run, succeeds

DEBIAN_13 = ROOT / "build" / "compose" / "debian-13"
KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")


@functools.cache
def compose_commands():
    """Return one command for each major version, the newest first."""
    installed = [("docker-compose",), ("docker", "compose")]
    found = {_major(each): each for each in installed if succeeds(*each, "version")}
    if max(found, default=0) < 2 and shutil.which("apt-get") and KEYRING.exists():
        found[2] = (str(_debian_13s()),)
    return [found[major] for major in sorted(found, reverse=True)]


def _major(command):
    return int(run(*command, "version", "--short").lstrip("v").partition(".")[0])


def _debian_13s():
    """Unpack its package, through an apt with lists of its own that leave the system's alone."""
    program = DEBIAN_13 / "usr/libexec/docker/cli-plugins/docker-compose"
    if program.exists():
        return program
    mirror = os.environ.get("SOOPNAV_DEBIAN_MIRROR") or _systems_mirror()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sources.list").write_text(f"deb [signed-by={KEYRING}] {mirror} trixie main\n")
        (lists := Path(folder, "lists")).mkdir()
        settings = {
            "Dir::Etc::SourceList": f"{folder}/sources.list",
            "Dir::Etc::SourceParts": "/dev/null",
            "Dir::State::Lists": lists,
            "Dir::Cache": folder,
            "Acquire::Languages": "none",
        }
        apt = ["apt-get", *(f"-o{key}={value}" for key, value in settings.items())]
        run(*apt, "update")
        run(*apt, "download", "docker-compose/trixie", cwd=folder)
        DEBIAN_13.mkdir(parents=True, exist_ok=True)
        run("dpkg-deb", "--extract", *Path(folder).glob("*.deb"), DEBIAN_13)
    return program


def _systems_mirror():
    sites = run("apt-get", "indextargets", "--no-release-info", "--format=$(SITE)").split()
    return next(each for each in sites if each.endswith("/debian"))
