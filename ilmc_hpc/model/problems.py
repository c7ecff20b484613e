"""How the program tells users that something is wrong, or not to be trusted."""

from dataclasses import dataclass


class InputError(ValueError):
    """Bad input. The message names the key, the cause and the remedy; the program exits 2."""


@dataclass(frozen=True)
class ResultWarning:
    """A reason to distrust a result. Scripts test the code; people read the message."""

    code: str
    message: str
