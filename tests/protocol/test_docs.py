import re
from pathlib import Path

import pytest

from soop_protocol.messages import ADDRESSED, Hello
from soop_protocol.states import TRANSITIONS

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")


def test_the_page_shows_the_transition_table():
    for state, moves in TRANSITIONS.items():
        cell = "; ".join(f"{why.replace('_', ' ')} → `{to}`" for why, to in moves.items())
        assert not moves or f"| `{state}` | {cell} |" in PAGE


@pytest.mark.parametrize("message", [Hello, *ADDRESSED])
def test_the_page_names_every_message_and_field(message):
    for name in (message.model_fields["type"].default, *message.model_fields):
        assert f"`{name}`" in PAGE


def test_the_example_runs():
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(example, {})
