"""Values as text for messages and the resolved input, and suggestions for misspelt names."""

import json
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches


def toml_text(value: object) -> str:
    """A value as it would be written in the input file."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {toml_text(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(toml_text(each) for each in value) + "]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return str(value)


def scan_label(parameters: Mapping[str, object], scan_keys: Iterable[str]) -> str:
    return ", ".join(f"{key} = {toml_text(parameters[key])}" for key in scan_keys)


def shown(value: object) -> str:
    """A user's value for a message: short, and without control characters."""
    text = "".join(each if each.isprintable() else "?" for each in toml_text(value)[:61])
    return text if len(text) <= 60 else text[:57] + "..."


def shown_key(key: str) -> str:
    return shown(key).strip('"')


def plain_name(name: object) -> str:
    """A key or a word, whatever its letter case and whichever mark joins its parts."""
    return re.sub(r"[\s_-]+", "_", str(name).strip().casefold())


def closest(name: str, known: Iterable[str]) -> str | None:
    by_plain_name = {plain_name(each): each for each in known}
    matches = get_close_matches(plain_name(name[:100]), by_plain_name, n=1, cutoff=0.6)
    return by_plain_name[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """The nearest known name, or else all of them."""
    names = list(known)
    match = closest(name, names)
    return f"Did you mean {match}?" if match else f"Use one of: {', '.join(names)}."
