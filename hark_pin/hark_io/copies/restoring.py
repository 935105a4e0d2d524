"""Leave the user's objects as they were when a call fails."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def restoring_on_error(*objects: object) -> Iterator[None]:
    """Put back the objects' attributes, and the entries of their dictionaries, on any error."""
    saved = [
        {name: x.copy() if type(x) is dict else x for name, x in vars(item).items()}
        for item in objects
    ]
    try:
        yield
    except BaseException:
        for item, attributes in zip(objects, saved):
            vars(item).clear()
            vars(item).update(attributes)
        raise
