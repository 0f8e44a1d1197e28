import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

pytest_plugins = ["support.brokers"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings and measurements, which the project does not ship."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SOOPNAV_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("no real test data: set SOOPNAV_TEST_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def sure_scenario(tmp_path_factory):
    """The small scenario with two more towers, for a live test that needs a given round `ok`.

    Live noise follows the time of day. With one tower to spare, a false alarm of the residual
    test makes about one round in 300 `ambiguous`. With three, none of 2,500 was.
    """
    from support.reliability.nodes import SMALL_SCENARIO  # It imports the plugin above.

    more = [
        f'[[beacon]]\nid = "{name}"\nlat = {lat}\nlon = {lon}\nalt = 250.0\n'
        f'frequency = {mhz}e6\nbandwidth = 180e3\nwaveform = "noise"\n'
        for name, lat, lon, mhz in (("east", 52.518, 13.56, 108), ("west", 52.526, 13.25, 111))
    ]
    path = tmp_path_factory.mktemp("scenario") / "sure.toml"
    path.write_text("\n".join([SMALL_SCENARIO.read_text(), *more]))
    return path
