"""Validates a user's data against a pydantic model, with a plain message for the first error."""

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from soop_protocol import InputError

M = TypeVar("M", bound=BaseModel)

_MAX_QUOTED = 60
_PLAINER = {
    "Input should be a valid tuple": "should be a list",
    "Input should be a valid dictionary": "should be a table of keys and values",
    "Input should be a valid number": "should be a number",
    "Input should be a valid string": "should be text, in quotes",
    "Input should be a valid boolean": "should be true or false",
}


def check(model: type[M], data: object, source: str) -> M:
    """Return the data as a model, or raise an InputError naming the field, value and remedy."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key also leaves a field missing, and the spelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_describe(fault, model, data)}") from error


def quote(value: object) -> str:
    """Return a user's value for a message: short, and on one line."""
    text = repr(value)
    return text if len(text) <= _MAX_QUOTED else f"{text[: _MAX_QUOTED - 3]}..."


def closest(word: str, choices: Iterable[str], likeness: float = 0.6) -> str | None:
    """Return the choice that the word is probably a misspelling of, if any."""
    matches = difflib.get_close_matches(word[:_MAX_QUOTED].lower(), list(choices), 1, likeness)
    return matches[0] if matches else None


def _describe(fault: ErrorDetails, model: type[BaseModel], data: object) -> str:
    location, kind = fault["loc"], fault["type"]
    if kind in ("extra_forbidden", "missing") and isinstance(location[-1], str):
        entry, key = _name(location[:-1], data), location[-1]
        if kind == "missing":
            problem = f"{key} is missing; add it"
        else:
            problem = f"unknown key {quote(key)}; {suggest(key, model, location[:-1])}"
        return f"{entry}: {problem}" if entry else problem
    name, value = _name(location, data), fault["input"]
    if name and not isinstance(value, Mapping | list | tuple):
        name = f"{name} is {quote(value)}"
    return f"{name}: {_plain_message(fault)}" if name else _plain_message(fault)


def _plain_message(fault: ErrorDetails) -> str:
    message = fault["msg"]
    for start, plain in _PLAINER.items():
        if message.startswith(start):
            return plain
    for noise in ("Value error, ", "Input ", "Tuple ", "List ", "String "):
        message = message.removeprefix(noise)
    return message.replace(" after validation", "").replace("Field required", "is missing")


def _name(location: Sequence[int | str], data: Any) -> str:
    """Describe a location in the data as a person counts it: `beacon 3 ('north'), lat`."""
    name = ""
    for step in location:
        if isinstance(step, str) and isinstance(data, int | float):
            break  # a number has no parts, so this names a member of a union
        try:
            data = data[step]
        except (LookupError, TypeError):
            data = None
        if isinstance(step, str):
            name += f", {step}"
        elif isinstance(data, Mapping):
            name = f"{name.removesuffix('s')} {step + 1}"
            name += f" ({quote(data['id'])})" if "id" in data else ""
        else:
            name += f", item {step + 1}"
    return name.removeprefix(", ")


def suggest(key: str, model: type[BaseModel], location: Sequence[int | str] = ()) -> str:
    """Suggest the likely spelling of an unknown key, or else list all the keys."""
    models = [model]
    for step in location:
        inner = [
            found
            for outer in models
            for name, field in outer.model_fields.items()
            if step in (name, field.alias)
            for found in nested_types(field.annotation)
            if isinstance(found, type) and issubclass(found, BaseModel)
        ]
        models = inner or models
    keys = [field.alias or name for one in models for name, field in one.model_fields.items()]
    match = closest(key, keys)
    return f"did you mean {match!r}?" if match else f"the keys are {', '.join(dict.fromkeys(keys))}"


def nested_types(annotation: object) -> Iterator[object]:
    """Yield an annotation and all that is nested in it."""
    yield annotation
    for argument in get_args(annotation):
        yield from nested_types(argument)
