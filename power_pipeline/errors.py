"""The errors that commands report."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """Bad input or usage. Commands print it as one message, with no traceback, and exit with status 2.

    Parameters
    ----------
    cause : str
        What is wrong.
    file : str or Path, optional
        The file that it is wrong in.
    place : str, optional
        Where in the file, such as a line, a column or a setting.
    cure : str, optional
        A sentence that says how to put it right.

    Examples
    --------
    >>> print(InputError("the unit is unknown", file="load.csv", place="column 2", cure="Set `unit`."))
    load.csv, column 2: the unit is unknown. Set `unit`.
    """

    def __init__(self, cause: str, *, file: object = None, place: str | None = None, cure: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = None if file is None else str(file)
        self.place = place
        self.cure = cure

    def __reduce__(self) -> tuple:
        """Keeps the file, place and cure on the way back from a worker process."""
        return type(self), (self.cause,), self.__dict__

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        message = f"{where}: {self.cause}" if where else self.cause
        return f"{message.rstrip('.')}. {self.cure}" if self.cure else message


class RunError(Exception):
    """Work failed through no fault of the input. Commands print it as one message, and exit with 1."""


def did_you_mean(wrong: str, valid: Iterable[str], otherwise: str = "") -> str:
    """A sentence that offers the valid name nearest to `wrong`, or `otherwise` when none is near."""
    by_folded = {name.casefold(): name for name in valid}
    nearest = get_close_matches(wrong.casefold(), by_folded, n=1)
    return f"Did you mean {by_folded[nearest[0]]!r}?" if nearest else otherwise
