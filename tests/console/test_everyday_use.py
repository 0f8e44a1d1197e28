"""The list of commands, completion, repeated warnings, and exporting a track."""

import csv
import json
import os
import subprocess

import pytest
import typer

from soop_console.cli.app import app
from soop_console.cli.exporting import export_log
from soop_console.cli.fix_rows import FixPrinter
from soop_console.cli.help import TASKS
from soop_formats.export import Selection
from soop_protocol import InputError, Track
from support.processes import SOOPNAV, run
from tests.dashboard.samples import agent, fix


def test_the_help_lists_every_command_under_a_task_in_whole_sentences():
    commands = typer.main.get_command(app).commands
    assert sorted(name for names in TASKS.values() for name in names) == sorted(commands)
    listing = run("--help", env={"COLUMNS": "60"}).stdout.partition("Try it:")[2]
    assert "..." not in listing
    assert "locate Compute a fix from two agents' recordings of one round." in " ".join(
        listing.split()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("soopnav em", "emulate-radio"),
        ("soopnav site im", "import"),
        ("soopnav measure a b --ev", "--every"),
        ("soopnav locate --environment su", "suburb"),
    ],
)
def test_bash_completes_commands_flags_and_values(words, offered, tmp_path):
    script = f"""
        eval "$(soopnav --show-completion)"
        COMP_WORDS=({words}); COMP_CWORD={words.count(" ")}
        _soopnav_completion soopnav; echo "${{COMPREPLY[@]}}"
    """
    env = os.environ | {"PATH": f"{SOOPNAV.parent}:{os.environ['PATH']}"}
    result = subprocess.run(
        ["bash", "-c", script], env=env, capture_output=True, text=True, check=True
    )
    assert result.stdout.split() == [offered]


def test_a_row_holds_only_its_reason_and_a_lasting_warning_is_logged_once(capfd, caplog):
    printer = FixPrinter(as_json=False)
    for number in range(1, 4):
        warnings = f"the tuners differ by {number} Hz", f"agent a is clipping (fm{number})"
        printer.show(
            fix(number, status="none", reason="too few towers; add one", warnings=warnings)
        )
    rows = capfd.readouterr().out.splitlines()[1:]
    assert [row.endswith("  too few towers; add one") for row in rows] == [True] * 3
    assert caplog.messages == [
        "round 1: the tuners differ by 1 Hz",
        "round 1: agent a is clipping (fm1)",
    ]


def save_log(path, smoothed):
    def track(lat, status="ok"):
        agents = agent("a", lat), agent("b", lat, 13.45)
        return Track(status=status, agents=agents, age_s=1, rounds=1, towers=8, coasted_s=0)

    fixes = fix(1), fix(2, track=track(52.6)), fix(3, track=track(52.6, "coasting"))
    more = {"smoothed": track(52.7).model_dump(mode="json")} if smoothed else {}
    path.write_text(
        "".join(json.dumps(each.model_dump(mode="json") | more) + "\n" for each in fixes)
    )
    return path


@pytest.mark.parametrize(
    ("which", "lats"), [("round", [52.5] * 3), ("track", [52.6]), ("smoothed", [52.7] * 3)]
)
def test_each_estimate_can_be_exported(tmp_path, caplog, which, lats):
    caplog.set_level("INFO")
    log, output = save_log(tmp_path / "log", smoothed=True), tmp_path / "out.csv"
    export_log(log, None, output, "a", Selection(30), which)
    rows = csv.DictReader(output.read_text("utf-8-sig").splitlines())
    assert [float(row["lat"]) for row in rows] == lats
    assert ("add --track or --smoothed" in caplog.text) == (which == "round")


def test_a_log_with_no_smoothed_track_says_how_to_get_one(tmp_path):
    log, output = save_log(tmp_path / "log", smoothed=False), tmp_path / "out.gpx"
    with pytest.raises(InputError, match="soopnav replay"):
        export_log(log, None, output, None, Selection(30), "smoothed")
    assert not output.exists()
