"""One-line messages on standard error that do not tear a progress bar."""

import sys

from gpumesh._files.errors import one_line


def _say(line: str) -> None:
    if tqdm := sys.modules.get("tqdm"):  # slow to import, and without it there is no bar
        tqdm.tqdm.write(line, file=sys.stderr)
    else:
        sys.stderr.write(line + "\n")


def warn(message: str) -> None:
    _say(f"Warning: {one_line(message)}")


def complain(message: str) -> None:
    """Report an error after which the command carries on."""
    _say(f"Error: {one_line(message)}")
