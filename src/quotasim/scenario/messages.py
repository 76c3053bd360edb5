"""Pydantic's errors, reworded for someone who edits a TOML file."""

import typing
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from quotasim.errors import suggest

_MOST = 12
_KINDS = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
    "tuple_type": "a list",
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def explain(error: ValidationError, root: type[BaseModel]) -> list[str]:
    """Return one line for each problem: the key, what is wrong, and the fix."""
    lines, meant = [], set()
    # Misspelt keys first: they explain the keys that are then missing.
    for problem in sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden"):
        path, owner = _locate(root, problem["loc"])
        if problem["type"] == "extra_forbidden":
            hint = suggest(path[-1], owner.model_fields)
            meant.add((*path[:-1], hint.removeprefix("Did you mean '").removesuffix("'?")))
            if path[-1] in root.model_fields:
                near = f" {hint}" * hint.startswith("Did")
                hint = f"It belongs at the top of the file, before the first [table].{near.replace('Did', 'Or did')}"
            text = f"unknown key. {hint}"
        elif problem["type"] == "missing" and tuple(path) in meant:
            continue
        else:
            text = _describe(problem)
        lines += [f"{'.'.join(path)}: {text}"] if path else text.splitlines()
    return lines[:_MOST] + ([f"and {len(lines) - _MOST} more."] if len(lines) > _MOST else [])


def _describe(problem: Mapping[str, Any]) -> str:
    kind, value, context = problem["type"], problem["input"], problem.get("ctx", {})
    if kind == "value_error":
        text = str(context["error"])
        return text if text.endswith((".", "?")) else f"{text}."
    if kind == "missing":
        return "is missing. Add it."
    if kind in _KINDS:
        quoted = isinstance(value, str) and kind in ("int_type", "float_type", "bool_type")
        fix = " Write it without quotes or units, and with a point for decimals." if quoted else ""
        if kind == "float_type" and str(value).lower() in ("unlimited", "none", "inf", "infinite"):
            fix = " For no cap, write inf without quotes."
        elif kind == "tuple_type" and problem["loc"] == ("changes",):
            fix = " Head each change with [[changes]], in double brackets."
        return f"must be {_KINDS[kind]}, not {_shown(value)}.{fix}"
    if bound := next((key for key in _BOUNDS if key in context), None):
        return f"must be {_BOUNDS[bound]} {context[bound]:,.12g}, not {_shown(value)}."
    if kind == "literal_error":
        return f"{_shown(value)} is not an option. {suggest(str(value), _quoted(context['expected']))}"
    if kind == "union_tag_invalid":
        return f"unknown family '{context['tag']}'. {suggest(context['tag'], _quoted(context['expected_tags']))}"
    if kind == "union_tag_not_found":
        typo = next((key for key in value if suggest(key, ["family"]).startswith("Did")), None)
        return f"unknown key '{typo}'. Did you mean 'family'?" if typo else "needs a 'family'. Add it."
    if kind in ("too_short", "too_long"):
        side, size = ("least", context["min_length"]) if kind == "too_short" else ("most", context["max_length"])
        return f"must have at {side} {size:,} {'entry' if size == 1 else 'entries'}."
    return f"{problem['msg']}."


def _quoted(text: str) -> list[str]:
    return text.split("'")[1::2]


def _shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


def _locate(root: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[str], type[BaseModel]]:
    """Follow an error's location through the schema. Return its keys, and the table that holds the last."""
    path: list[str] = []
    owner, models, skip = root, [root], 0
    for part in location:
        if part == "[key]":
            continue
        if skip:  # a name or a number that the user chose
            skip -= 1
        elif tagged := [each for each in models if _family(each) == part]:
            models = tagged
            continue
        elif models:
            owner, field = models[0], models[0].model_fields.get(str(part))
            found = list(_models_in(field.annotation)) if field else []
            models, skip = [each for each, _ in found], found[0][1] if found else 0
        path.append(str(part))
    return path, owner


def _family(model: type[BaseModel]) -> str | None:
    return model.model_fields["family"].default if "family" in model.model_fields else None


def _models_in(annotation: Any, depth: int = 0) -> Iterator[tuple[type[BaseModel], int]]:
    """Yield the tables that an annotation allows, each with the number of containers around it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, depth
    for argument in typing.get_args(annotation):
        yield from _models_in(argument, depth + (typing.get_origin(annotation) in (dict, tuple)))
