"""Files: recordings, sites and tables of observations. Only the names below are public."""

from soop_formats.observations import read_observations
from soop_formats.recordings import read_recording, write_recording
from soop_formats.sites import read_site, write_site

__all__ = ["read_observations", "read_recording", "read_site", "write_recording", "write_site"]
