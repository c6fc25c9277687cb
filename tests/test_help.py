"""`plts --help`."""

import pytest
from typer.testing import CliRunner

from plts.cli.main import app


@pytest.mark.parametrize("command", ["", "demo", "simulate", "trials", "trials pause"])
def test_flags_show_no_type_and_every_top_command_is_in_a_group(command):
    shown = CliRunner().invoke(app, [*command.split(), "--help"]).output
    assert "Show this message" in shown
    assert "<bool>" not in shown
    assert ("Plan a trial" in shown and "Commands" not in shown) == (not command)
