"""How many of gpumesh's own Python functions a call runs."""

import sys
from pathlib import Path

import gpumesh

_PACKAGE = str(Path(gpumesh.__file__).parent)


def python_calls(call):
    """The name of each, as often as it is entered. A generator is entered for every item."""
    names = []

    def note(frame, event, _):
        if event == "call" and frame.f_code.co_filename.startswith(_PACKAGE):
            names.append(frame.f_code.co_qualname)

    before = sys.getprofile()
    sys.setprofile(note)
    try:
        call()
    finally:
        sys.setprofile(before)
    return names
