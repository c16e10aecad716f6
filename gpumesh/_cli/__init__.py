"""The `gpumesh` command. Each subcommand is the `command` of the module of its name, imported on use."""

import importlib
import warnings
from collections.abc import Sequence
from typing import Any

import click

from gpumesh import __version__
from gpumesh._cli.messages import warn
from gpumesh._files.errors import AdviceWarning, LossWarning, describe

COMMANDS = [
    "resize",
    "rotate",
    "warp",
    "mesh",
    "video",
    "view",
    "demo",
    "compare",
    "bench",
    "info",
]

# What bad input, a missing extra or an unusable backend raises. Anything else is a bug and keeps its
# traceback.
_USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError, RuntimeError)


class _Root(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", LossWarning)
            warnings.simplefilter("always", AdviceWarning)
            # These name no file. What they mean for one is said by its reader.
            warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.")
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            try:
                return super().invoke(ctx)
            except (click.exceptions.Exit, click.Abort, BrokenPipeError):
                raise  # click deals with these itself
            except _USER_ERRORS as error:
                if ctx.params["traceback"]:
                    raise
                raise click.ClickException(describe(error)) from error


# Commands, flags and their choices are taken in any letter case.
_SETTINGS = {"help_option_names": ["-h", "--help"], "show_default": True, "token_normalize_func": str.lower}


@click.group(cls=_Root, context_settings=_SETTINGS)
@click.version_option(__version__, message="gpumesh %(version)s")
@click.option("--traceback", is_flag=True, help="Show where an error was raised.")
def cli(traceback: bool) -> None:
    """Enlarge and warp images and video on triangle meshes that follow their edges."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit: 0 on success, 1 if the work failed, 2 for wrong usage."""
    cli.main(arguments, prog_name="gpumesh")
