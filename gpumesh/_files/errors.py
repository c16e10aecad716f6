"""What goes wrong with files, and how it is worded."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator

from gpumesh._base.atomic import StrPath

# Takes one sentence, without the file's name, on something that will not reach the output.
Report = Callable[[str], None]


class LossWarning(UserWarning):
    """Something in the input, such as alpha, depth or a track, does not reach the output."""


class Advice(str):
    """A sentence for a `Report` on what may be a mistake. It is no loss, so refusing losses lets it pass."""


class AdviceWarning(UserWarning):
    pass


def warn_about(path: StrPath) -> Report:
    def warn(sentence: str) -> None:
        category = AdviceWarning if isinstance(sentence, Advice) else LossWarning
        warnings.warn(f"{os.fspath(path)}: {sentence}", category, stacklevel=2)

    return warn


def once(report: Report) -> Report:
    """The frames of an animation would each report the same loss."""
    said: set[str] = set()

    def report_new(loss: str) -> None:
        if loss not in said:
            said.add(loss)
            report(loss)

    return report_new


@contextlib.contextmanager
def naming(path: StrPath) -> Iterator[None]:
    """Put the file's name before the message of an error that it causes."""
    try:
        yield
    except (ValueError, ImportError, MemoryError) as error:
        kind = next(kind for kind in (ValueError, ImportError, MemoryError) if isinstance(error, kind))
        raise kind(f"{os.fspath(path)}: {cause(error)}") from error


def listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def one_line(text: str) -> str:
    """Escape line breaks, terminal controls and undecodable bytes, all of which file names may hold."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def cause(error: BaseException) -> str:
    """Why it failed, without the errno or the file name that the system adds."""
    fallback = "out of memory" if isinstance(error, MemoryError) else type(error).__name__
    return getattr(error, "strerror", None) or str(error).strip() or fallback


def describe(error: BaseException) -> str:
    """One line with the file's name, if there is one, and the cause."""
    name = getattr(error, "filename", None)
    return one_line(f"{os.fsdecode(name)}: {cause(error)}" if isinstance(name, str | bytes) else cause(error))
