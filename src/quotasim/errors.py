"""The one error that users are meant to see, and the hints that go with it."""

import difflib
import importlib.util
from collections.abc import Iterable


class InputError(ValueError):
    """Input that quotasim cannot use. The message names the place and the fix."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """Return a sentence that points from `word` to the nearest valid name, or lists them all."""
    names = list(valid)
    if near := difflib.get_close_matches(word.lower(), names, n=1):
        return f"Did you mean '{near[0]}'?"
    return f"Use one of: {', '.join(names)}." if names else "None is defined."


def require(module: str, extra: str, purpose: str) -> None:
    """Raise an InputError that says what to install, unless `module` is there."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{purpose} needs the '{extra}' extra. In quotasim's folder, run: pip install \".[{extra}]\"")
