import click
import pytest
from click.testing import CliRunner

from gpumesh._cli import cli


def paths(command, path=()):
    yield path
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from paths(command.get_command(context, name), (*path, name))


@pytest.mark.parametrize("path", list(paths(cli)), ids=" ".join)
def test_no_help_cuts_a_sentence_short(path):
    """In a terminal of 80 columns, click has 78."""
    lines = CliRunner().invoke(cli, [*path, "--help"], terminal_width=78).stdout.splitlines()
    usage_ends = lines.index("")
    assert not [line for line in lines[usage_ends:] if line.endswith("...") and line[-4].islower()]
