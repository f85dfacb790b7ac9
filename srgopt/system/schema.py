"""Checks a table of input against its model, and says what is wrong in plain words."""

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from srgopt.system.errors import Fault

Model = TypeVar("Model", bound=BaseModel)
Problem = Mapping[str, Any]
"""One entry of pydantic's `ValidationError.errors()`."""

_MUST_BE = {
    "greater_than": "above {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "below {lt:g}",
    "less_than_equal": "{le:g} or less",
    "finite_number": "a finite number",
    "literal_error": "{expected}",
    "string_too_short": "some text",
    "string_too_long": "at most {max_length} characters long",
    "too_long": "a list of at most {max_length}",
    "too_short": "a list of at least {min_length}",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "tuple": "a list in square brackets",
    "list": "a list in square brackets",
    "dict": "a table of keys and values",
    "model": "a table of keys and values",
}


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that a misspelt or shortened one most likely stands for."""
    folded = {name.casefold(): name for name in known}
    typed = word[:200].casefold()
    longer = [name for name in folded if name.startswith(typed + "_")]
    close = difflib.get_close_matches(typed, longer or folded, 1, 0 if longer else cutoff)
    return folded[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or a list of them."""
    names = list(known)
    if close := nearest(word, names):
        return f'did you mean "{close}"?'
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return f"the known ones are {listed}" if names else "there are none"


def shown(value: object) -> str:
    """A value as a message quotes it."""
    if isinstance(value, Mapping | list | tuple):
        return "a table" if isinstance(value, Mapping) else f"a list of {len(value)}"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and abs(value) > 10**30:
        return "a huge number"
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value)[:60])
    return f'"{text}"' if isinstance(value, str) else text


def parse_table(
    model: type[Model],
    data: object,
    file: str,
    place: str,
    stand_ins: Mapping[str, object] | None = None,
) -> tuple[Model | None, list[Fault]]:
    """The table as a model, and its faults.

    With faults the model is None, unless `stand_ins` is given: then it holds the sound keys,
    and those stand-ins for the others, so that further checks can still run.
    """
    table, problems = _validate(model, data)
    if _has_boolean(data):  # Pydantic would take true for 1.
        known = {problem["loc"] for problem in problems}
        problems += [
            {**problem, "input": problem["input"] == "true"}
            for problem in _validate(model, _booleans_as_text(data))[1]
            if problem["type"] in ("float_parsing", "int_parsing") and problem["loc"] not in known
        ]
    if not problems:
        return table, []
    faults = list(dict.fromkeys(_faults(model, problems, file, place)))
    if stand_ins is None or not isinstance(data, Mapping):
        return None, faults
    wrong = {problem["loc"][0] for problem in problems if problem["loc"]}
    sound = {key: value for key, value in data.items() if key not in wrong}
    return _validate(model, {**stand_ins, **sound})[0], faults


def _validate(model: type[Model], data: object) -> tuple[Model | None, list[Problem]]:
    try:
        return model.model_validate(data), []
    except ValidationError as error:
        return None, list(error.errors(include_url=False))


def _has_boolean(data: object) -> bool:
    if isinstance(data, Mapping | list | tuple):
        return any(map(_has_boolean, data.values() if isinstance(data, Mapping) else data))
    return isinstance(data, bool)


def _booleans_as_text(data: object) -> object:
    if isinstance(data, Mapping):
        return {key: _booleans_as_text(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_booleans_as_text(value) for value in data]
    return shown(data) if isinstance(data, bool) else data


def _faults(
    model: type[BaseModel], problems: Sequence[Problem], file: str, place: str
) -> Iterator[Fault]:
    hints, meant = {}, set()
    for path in (problem["loc"] for problem in problems if problem["type"] == "extra_forbidden"):
        keys = _keys_at(model, path[:-1])
        hints[path] = suggestion(str(path[-1]), keys)
        meant.add((*path[:-1], nearest(str(path[-1]), keys)))
    for problem in problems:
        path = problem["loc"]
        if problem["type"] == "missing" and path in meant:
            continue
        steps = (f"entry {step + 1}" if isinstance(step, int) else step[:60] for step in path)
        cause = f"unknown key; {hints[path]}" if path in hints else _cause(problem)
        yield Fault(file, ": ".join(filter(None, (place, *steps))), cause)


def _cause(problem: Problem) -> str:
    kind = problem["type"]
    if kind == "missing":
        return "is required, but missing"
    demand = _MUST_BE.get(kind) or _MUST_BE.get(kind.partition("_")[0])
    if demand is None:
        return str(problem["msg"]).removeprefix("Value error, ")
    demand = demand.format(**problem.get("ctx", {})).replace("'", '"')
    return f"must be {demand}, but is {shown(problem['input'])}"


def _parts(annotation: object) -> Iterator[Any]:
    """The annotation and all that it is made of, but for the values of dictionaries."""
    yield annotation
    if get_origin(annotation) not in (dict, Mapping):
        for argument in get_args(annotation):
            yield from _parts(argument)


def _inner_model(annotation: object) -> type[BaseModel] | None:
    classes = (x for x in _parts(annotation) if isinstance(x, type) and get_origin(x) is None)
    return next((x for x in classes if issubclass(x, BaseModel)), None)


def _keys_at(model: type[BaseModel], path: Sequence[str | int]) -> list[str]:
    for step in path:
        if isinstance(step, str) and step in model.model_fields:
            model = _inner_model(model.model_fields[step].annotation) or model
    return list(model.model_fields)


def lower_keys(data: Mapping[Any, Any], known: Iterable[str]) -> dict[Any, Any]:
    """The table with each known key in its own spelling, whatever its letter case."""
    names, result = set(known), {}
    for key, value in data.items():
        lower = str(key).strip().lower()
        result[lower if lower in names and lower not in data and lower not in result else key] = (
            value
        )
    return result


def in_model_case(model: type[BaseModel], data: Any) -> Any:
    """The data with the model's keys and fixed words in lower case, at every depth."""
    if isinstance(data, list | tuple):
        return [in_model_case(model, entry) for entry in data]
    if not isinstance(data, Mapping):
        return data
    result = lower_keys(data, model.model_fields)
    for key in result.keys() & model.model_fields.keys():
        annotation, value = model.model_fields[key].annotation, result[key]
        if inner := _inner_model(annotation):
            result[key] = in_model_case(inner, value)
        elif isinstance(value, str):
            words = (w for x in _parts(annotation) if get_origin(x) is Literal for w in get_args(x))
            result[key] = value.lower() if value.lower() in words else value
    return result
