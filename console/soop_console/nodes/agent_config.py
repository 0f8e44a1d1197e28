"""An agent's configuration. A flag overrides a variable, which overrides the config file."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import quote

from pydantic import Field

from soop_agent.options import AgentOptions
from soop_broker.address import parse_url
from soop_console.defaults import DEFAULT_BROKER, DEFAULT_NETWORK
from soop_formats.checking import check
from soop_formats.files import expand_home
from soop_formats.settings_files import read_settings
from soop_protocol import InputError, Settings, Site
from soop_protocol.values.base import Name
from soop_protocol.wire import limits
from soop_protocol.wire.messages import AgentId


class AgentConfig(Settings):
    """The keys of a config file. Those of `Settings` replace the site's own, where given."""

    id: AgentId | None = None
    radio: str | None = None
    site: Path | None = None
    broker: Annotated[str, Field(repr=False)] = DEFAULT_BROKER
    network: Name = DEFAULT_NETWORK
    wait: bool = False
    dwell_s: Annotated[float, Field(gt=0, le=limits.MAX_DWELL_S)] | None = None
    guard_s: Annotated[float, Field(ge=0, le=limits.MAX_PLAN_S)] | Literal["auto"] | None = None
    """With `auto`, a hardware radio's retunes are timed, and it takes the shortest safe guard."""
    interval_s: Annotated[float, Field(ge=0, le=86_400)] | None = None
    rounds: Annotated[int, Field(ge=1, le=limits.MAX_ROUND)] | None = None
    link_budget_bytes: Annotated[int, Field(ge=1)] | None = None
    record: Path | None = None
    nmea: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    nmea_udp: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    gnss: str | None = None
    learnt: Path | None = None
    log: Path | None = None
    health_file: Path | None = None
    as_json: Annotated[bool, Field(alias="json")] = False

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a config file. The paths in it are relative to its own folder."""
        config = read_settings(cls, path)
        if "?" in config.broker:
            config = config.with_flags(broker=parse_url(config.broker, path.parent).url)
        keys = "site", "record", "learnt", "log", "health_file"
        paths = {key: getattr(config, key) for key in keys}
        return config.model_copy(
            update={key: path.parent / expand_home(file) for key, file in paths.items() if file}
        )

    def with_flags(self, **flags: object) -> Self:
        """Return this config, with each value that is not None in place of its own."""
        config = self
        for key, value in flags.items():
            if value is not None:
                given = config.model_dump(exclude_unset=True) | {key: value}
                config = check(type(self), given, "--" + key.removesuffix("_s").replace("_", "-"))
        return config

    def apply_to(self, site: Site) -> Site:
        given = self.model_fields_set & Settings.model_fields.keys()
        return site.model_copy(update={name: getattr(self, name) for name in given})

    def options(self, **defaults: float) -> AgentOptions:
        """Return the round loop's options. `defaults` are the radio's, for what was not given."""
        given = self.model_dump(include=set(AgentOptions.model_fields), exclude_none=True)
        if self.guard_s == "auto":
            del given["guard_s"]
        files = {"record_dir": self.record, "learnt_file": self.learnt or self._usual_learnt_file()}
        return check(AgentOptions, defaults | given | files, "agent")

    def _usual_learnt_file(self) -> Path | None:
        """With GNSS, a file in systemd's folder for the service's state, or else in the user's."""
        if self.gnss is None:
            return None
        own = Path(os.environ.get("XDG_STATE_HOME") or expand_home("~/.local/state")) / "soopnav"
        folder = Path(os.environ.get("STATE_DIRECTORY", "").partition(":")[0] or own)
        return folder / f"learnt-{quote(self.network, '', errors='replace')[:64]}-{self.id}.json"

    def required(self, key: str, example: str) -> str:
        value: str | None = getattr(self, key)
        if value is None:
            raise InputError(f"{key} is missing; give `--{key} {example}`, or set it in the config")
        return value
