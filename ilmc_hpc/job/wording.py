"""Values as text for messages and the resolved input, and suggestions for misspelt names."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from difflib import SequenceMatcher
from unicodedata import normalize

_LONG_NAME = 8  # letters, from which on a name is still recognised with two slips


def toml_text(value: object) -> str:
    """A value on one line, as it would be typed in the input file. It labels points and cells."""
    if isinstance(value, Mapping):
        return (
            "{ " + ", ".join(f"{key} = {toml_text(inner)}" for key, inner in value.items()) + " }"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(toml_text(entry) for entry in value) + "]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return str(value)


def scan_label(parameters: Mapping[str, object], scan_keys: Iterable[str]) -> str:
    return ", ".join(f"{key} = {toml_text(parameters[key])}" for key in scan_keys)


def shown(value: object) -> str:
    """A user's value for a message: short, and without control characters."""
    text = "".join(letter if letter.isprintable() else "?" for letter in toml_text(value)[:61])
    return text if len(text) <= 60 else text[:57] + "..."


def shown_key(key: str) -> str:
    return shown(key).strip('"')


def plain_name(name: object) -> str:
    """A key or a word, whatever its letter case and whichever mark joins its parts."""
    return re.sub(r"[\s_-]+", "_", normalize("NFKC", str(name)).strip().casefold())


def plain_key(name: object) -> str:
    """A dotted key, or several with commas between them, in one spelling."""
    keys = (".".join(map(plain_name, key.split("."))) for key in str(name).split(","))
    return ", ".join(keys)


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name of which this is a misspelling, if there is exactly one.

    A name that only looks similar, as two_body_coupling and three_body_coupling do, is likely to
    mean other physics, so it matches nothing.
    """
    slips = {candidate: _slips(_letters(name[:100]), _letters(candidate)) for candidate in known}
    fewest = min(slips.values(), default=math.inf)
    best = [candidate for candidate, count in slips.items() if count == fewest < math.inf]
    return best[0] if len(best) == 1 else None


def _letters(name: str) -> str:
    return plain_name(name).replace("_", "")


def _slips(typed: str, known: str) -> float:
    """The letters that are wrong, missing, added or swapped; infinite if they are too many."""
    swaps = (known[:i] + known[i + 1] + known[i] + known[i + 2 :] for i in range(len(known) - 1))
    changes = SequenceMatcher(None, typed, known).get_opcodes()
    count = sum(max(b - a, d - c) for kind, a, b, c, d in changes if kind != "equal")
    if count and typed in swaps:
        return 1
    # Two letters more or less at the front make another word, as in "unimproved".
    most = 2 if len(known) >= _LONG_NAME and typed[:1] == known[:1] else 1
    return count if count <= most else math.inf


def suggestion(name: str, known: Iterable[str]) -> str:
    """The known name that was misspelt, or else all of them."""
    names = list(known)
    match = closest(name, names)
    return f"Did you mean {match}?" if match else f"Use one of: {', '.join(names)}."
