"""Which files of a folder are taken, and which of them are masks."""

import fnmatch
import re
from collections.abc import Iterable

from gpumesh._base import checks


class Globs:
    """Patterns for a relative path, for a folder that it lies in, or for any name in it. Case is ignored."""

    def __init__(self, name: str, patterns: str | Iterable[str]) -> None:
        given = (
            [patterns] if isinstance(patterns, str) or not isinstance(patterns, Iterable) else list(patterns)
        )
        if not all(isinstance(pattern, str) for pattern in given):
            raise TypeError(f"{name} must be a pattern or a list of them, got {checks.describe(patterns)}")
        self.name, self.patterns = name, sorted(set(given))
        self._expressions = {pattern: _expression(pattern) for pattern in self.patterns}
        self.unmatched = set(self.patterns)  # so far

    def match(self, path: str) -> bool:
        if not self.patterns:
            return False
        names = path.split("/")
        texts = {*names, *("/".join(names[:count]) for count in range(2, len(names) + 1))}
        found = {pattern for pattern, each in self._expressions.items() if any(map(each.match, texts))}
        self.unmatched -= found
        return bool(found)


def _expression(pattern: str) -> re.Pattern[str]:
    """`*` takes slashes too, so `**/` only adds that there may be no folder."""
    forms = [""]
    for part in re.split(r"(\*\*/)", pattern.removeprefix("./").strip("/"), maxsplit=4):
        forms = [form + end for form in forms for end in (("", "*/") if part == "**/" else (part,))]
    return re.compile("|".join(map(fnmatch.translate, forms)), re.IGNORECASE)


class Selection:
    def __init__(
        self, include: str | Iterable[str], exclude: str | Iterable[str], masks: str | Iterable[str]
    ) -> None:
        self.include, self.exclude = Globs("include", include), Globs("exclude", exclude)
        self.masks = Globs("masks", masks)

    def takes(self, path: str) -> bool:
        return (self.include.match(path) or not self.include.patterns) and not self.exclude.match(path)

    def idle(self) -> list[str]:
        """A sentence for each pattern that has matched nothing, and so is likely to be mistyped."""
        groups = (self.include, self.masks)
        return [
            f"no file matches --{each.name} {pattern}"
            for each in groups
            for pattern in sorted(each.unmatched)
        ]
