"""What the page says in place of a traceback."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from prwv_infer.files import complaint


def message_of(error: Exception) -> str:
    """The library's own, if the input or the computer is at fault."""
    if (message := complaint(error)) is not None:
        return message
    logging.getLogger(__name__).error("The page met a fault.", exc_info=error)
    return "prwv met a fault of its own, and printed the details where it was started."


class Problems(dict[str, str]):
    """Messages, by the control that each belongs beside."""

    @contextmanager
    def at(self, name: str) -> Iterator[None]:
        """Keep what the block fails with. Even a fault must leave the screen whole, so that its cause can be undone."""
        try:
            yield
        except Exception as error:
            self[name] = message_of(error)
