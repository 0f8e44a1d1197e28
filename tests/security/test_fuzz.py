from pathlib import Path

import pytest

from soop_console.agent_config import AgentConfig
from soop_console.radio_url import parse_radio_url
from soop_formats.quantities import FREQUENCY
from soop_formats.toml_file import parse_toml
from soop_protocol.errors import InputError
from tests.security.fuzz import run_case
from tests.security.targets import TARGETS


@pytest.mark.parametrize("cases", [8, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_is_accepted_or_refused_and_nothing_else(name, cases, tmp_path):
    case = TARGETS[name](tmp_path)
    for number in range(cases):
        run_case(case, name, number)  # raises what is not a refusal


@pytest.mark.parametrize("text", ["a = 0x" + "f" * 5000, "a." * 99 + "a = 1", 'a = ["\\u0000"]'])
def test_toml_that_python_could_not_print_or_open_is_refused(text):
    with pytest.raises(InputError, match="x: 'a'"):
        parse_toml(text, "x")


@pytest.mark.parametrize("text", ["1e999", "-1e305 MHz"])
def test_a_quantity_is_never_infinite(text):
    with pytest.raises(InputError):
        FREQUENCY.parse(text)


def test_the_home_of_no_user_is_an_ordinary_name(tmp_path):
    (tmp_path / "agent.toml").write_text('log = "~nobody0/x"')
    assert AgentConfig.read(tmp_path / "agent.toml").log == tmp_path / "~nobody0/x"
    assert parse_radio_url("replay:~nobody0", Path()).folder == Path("~nobody0")
