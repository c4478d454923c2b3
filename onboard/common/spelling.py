"""Keys and choices in any letter case, respelt as a typed struct wants them."""

import difflib
from collections.abc import Iterable
from functools import cache
from typing import Any

from msgspec import inspect

from onboard.common.errors import MavdeckError

_type_info = cache(inspect.type_info)


class Misspelt(MavdeckError):
    """A key or a choice that the struct does not know. `keys` lead to the value."""

    def __init__(self, problem: str, keys: tuple[str, ...]) -> None:
        super().__init__(problem)
        self.keys = keys


def spelling_among(word: Any, known: Iterable[Any]) -> Any:
    """The known word that differs only in case or surrounding space, or else the word itself."""
    known = list(known)
    if not isinstance(word, str) or word in known:
        return word
    folded = word.strip().casefold()
    return next((k for k in known if isinstance(k, str) and k.casefold() == folded), word)


def rekeyed(table: dict[str, Any], keys: Iterable[str], at: tuple[str, ...] = ()) -> dict[str, Any]:
    """The table's values under these keys instead, of which no two may be alike."""
    found: dict[str, Any] = {}
    for key, value in zip(keys, table.values(), strict=True):
        if key in found:
            raise Misspelt(f"'{key}' is given twice, in different letter case", at)
        found[key] = value
    return found


def respelt(value: Any, kind: Any) -> Any:
    """What is wrong in any other way is left for msgspec to name."""
    return _respelt(value, _type_info(kind), ())


def _respelt(value: Any, kind: inspect.Type, at: tuple[str, ...]) -> Any:
    match kind, value:
        case inspect.Metadata(), _:
            return _respelt(value, kind.type, at)
        case inspect.UnionType(), dict() if tagged := _tagged(kind):
            tag_field = str(tagged[0].tag_field)
            tag = value.get(spelling_among(tag_field, value))
            by_tag = {each.tag: each for each in tagged}
            if isinstance(tag, str):
                return _respelt(value, by_tag[_choice(tag, list(by_tag), (*at, tag_field))], at)
        case inspect.UnionType(), _:
            for member in kind.types:
                value = _respelt(value, member, at)
        case inspect.StructType(), dict():
            return _struct(value, kind, at)
        case inspect.LiteralType(), str():
            return _choice(value, kind.values, at)
        case inspect.DictType(), dict():
            return {key: _respelt(x, kind.value_type, (*at, key)) for key, x in value.items()}
        case inspect.CollectionType(), list():
            return [_respelt(x, kind.item_type, (*at, str(i))) for i, x in enumerate(value)]
    return value


def _tagged(union: inspect.UnionType) -> list[inspect.StructType]:
    return [kind for kind in union.types if isinstance(kind, inspect.StructType) and kind.tag_field]


def _choice(word: str, choices: Iterable[Any], at: tuple[str, ...]) -> Any:
    if (found := spelling_among(word, choices)) not in choices:
        raise Misspelt(f"'{word[:40]}' is not one of {', '.join(map(str, choices))}", at)
    return found


def _struct(table: dict[str, Any], kind: inspect.StructType, at: tuple[str, ...]) -> dict[str, Any]:
    types = {field.encode_name: field.type for field in kind.fields}
    if kind.tag_field and kind.tag:
        types[kind.tag_field] = inspect.LiteralType((kind.tag,))
    table = rekeyed(table, (spelling_among(key, types) for key in table), at)
    for key, value in table.items():
        if key in types:
            table[key] = _respelt(value, types[key], (*at, key))
        elif kind.forbid_unknown_fields:
            close = difflib.get_close_matches(key[:40].lower(), types, 1)
            hint = f"{close[0]}?" if close else f"known: {', '.join(types) or 'none'}"
            raise Misspelt(f"unknown key ({hint})", (*at, key))
    return table
