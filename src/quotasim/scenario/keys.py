"""Setting values by dotted key, as `--set` and `[[changes]]` do."""

import copy
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from quotasim.errors import InputError, suggest

# Setting a parameter displaces the others that state the same thing.
_RIVALS = [
    {"p", "mean"},
    {"mu", "median", "mean"},
    {"scale", "mean"},
    {"r", "dispersion"},
    {"sigma", "cv"},
    {"shape", "cv"},
]
_NAMED = ("tiers", "segments", "shocks", "variations", "limits", "labels", "models", "tools", "resources")


def parse_value(text: str) -> Any:
    """Read a value typed on the command line: as TOML where it is TOML, else as a word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.strip().startswith(("{", "[")):
            raise InputError(f"{text} is not a TOML value. Write a table as {{key = 1}}, a list as [1, 2].") from None
        return text.strip()


def parse_settings(pairs: Iterable[str], flag: str = "--set") -> dict[str, Any]:
    """Read the arguments of `--set`."""
    settings = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not (equals and key.strip() and text.strip()):
            raise InputError(f"{flag} {pair}: write it as key=value, such as tiers.pro.cap=60.")
        settings[key.strip()] = parse_value(text)
    return settings


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Spell out the nested tables that TOML makes of a dotted key without quotes."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, dict) and value and "family" not in value and "." not in key:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def apply(data: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a scenario's `data` with the settings made. `*` stands for every entry of a table."""
    data = copy.deepcopy(data)
    for change in data["changes"] if isinstance(data.get("changes"), list) else ():
        if isinstance(change, dict) and isinstance(change.get("set"), dict):
            change["set"] = flatten(change["set"])
    for key, value in settings.items():
        try:
            _assign(data, key, value, ())
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return data


def lookup(data: Any, key: str) -> Any:
    """Return the value at a dotted key, or None."""
    while key and isinstance(data, dict):
        name, key = _split(data, key)
        data = data.get(name)
    return None if key else data


def _split(table: dict[str, Any], key: str) -> tuple[str, str]:
    """Take the first name off a key. A name may hold dots, so the table's own names are tried first."""
    known = [name for name in table if key == name or key.startswith(f"{name}.")]
    name = max(known, key=len) if known else key.partition(".")[0]
    return name, key[len(name) + 1 :]


def _assign(node: Any, key: str, value: Any, path: tuple[str, ...]) -> None:
    if isinstance(node, list):
        _assign_in_list(node, key, value, path)
        return
    if not isinstance(node, dict):
        raise InputError(f"'{'.'.join(path)}' is a single value, with no keys inside it.")
    # In these tables a whole dotted key is one name.
    whole = path in (("ranges",), ("sources",), ("uncertainty", "standard_errors")) or (path[:1], path[2:]) == (
        ("changes",),
        ("set",),
    )
    name, rest = (key, "") if whole or (path[:1], len(path)) == (("variations",), 2) else _split(node, key)
    if name == "*":
        for each in list(node):
            _assign(node, f"{each}.{rest}" if rest else each, value, path)
    elif rest:
        if node.get(name) is None:
            _check_new(node, name, path)
            node[name] = {}
        _assign(node[name], rest, value, (*path, name))
    elif value is None or (isinstance(value, str) and value == "none"):
        if name not in node and path in (("tiers",), ("segments",), ("shocks",)):
            raise InputError(f"there is no '{name}' to remove. {suggest(name, node)}")
        node[name] = None  # validation reads it as absent, and still catches a misspelt key
        if whole or path[-1:] in [(table,) for table in _NAMED]:
            del node[name]
    else:
        if "family" in node:
            for rival in set().union(*(group for group in _RIVALS if name in group)):
                node.pop(rival, None)
        node[name] = copy.deepcopy(value)


def _assign_in_list(node: list[Any], key: str, value: Any, path: tuple[str, ...]) -> None:
    index, _, rest = key.partition(".")
    if not (index.isdecimal() and int(index) < len(node)):
        raise InputError(f"'{'.'.join(path)}' is a list of {len(node)}. Name an entry by its number, from 0.")
    if rest:
        _assign(node[int(index)], rest, value, (*path, index))
    else:
        node[int(index)] = copy.deepcopy(value)


def _check_new(table: dict[str, Any], name: str, path: tuple[str, ...]) -> None:
    """A slip in a name must not quietly add a second tier, segment or shock."""
    hint = suggest(name, table)
    if path in (("tiers",), ("segments",)) or (path == ("shocks",) and hint.startswith("Did")):
        raise InputError(f"unknown {path[0][:-1]} '{name}'. {hint}")
