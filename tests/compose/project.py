"""A Compose project of the tests' own. Run as a module, it only builds the images."""

import json
import os
import secrets
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.brokers import free_port
from tests.compose.images import base_image, copy_source, run
from tests.compose.tools import compose_commands


def wait_until(condition, what, timeout_s=120, every_s=0.05):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline_s:
            pytest.fail(f"after {timeout_s} s, still no {what}")
        time.sleep(every_s)
    return result


class Project:
    def __init__(self, folder, base, command=None):
        self.name = f"soopnav-test-{secrets.token_hex(4)}"
        self.network = f"{self.name}_default"
        self.port, self.web_port = free_port(), free_port()
        self.folder = folder
        self._command = command or compose_commands()[0]
        self._variables = os.environ | {
            "SOOPNAV_BASE": base,
            "SOOPNAV_IMAGES": "soopnav-test",
            "SOOPNAV_MQTT_PORT": str(self.port),
            "SOOPNAV_WEB_PORT": str(self.web_port),
            "PIP_NO_INDEX": "1",
            "COMPOSE_HTTP_TIMEOUT": "300",
        }

    def compose(self, *arguments):
        command = [*self._command, "--project-name", self.name, *arguments]
        return run(*command, cwd=self.folder, env=self._variables)

    def containers(self):
        """What `docker inspect` says of each service's container."""
        label = f"--filter=label=com.docker.compose.project={self.name}"
        ids = run("docker", "ps", "--all", "--quiet", label).split()
        found = json.loads(run("docker", "inspect", *ids))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def id_of(self, service):
        return self.containers()[service]["Id"]

    def health(self):
        return {name: each["State"]["Health"]["Status"] for name, each in self.containers().items()}


def built_project(folder):
    """The committed docker-compose.yml, on a copy of the source in this folder."""
    with ThreadPoolExecutor() as pool:
        base = pool.submit(base_image)
        copy_source(folder)
    project = Project(folder, base.result())
    project.compose("build")
    return project


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        built_project(Path(scratch))
