"""A cached property for values that are fetched from a server."""

from functools import cached_property
from typing import Any, TypeVar

T = TypeVar("T")


class fetched_property(cached_property[T]):
    """Python 3.11's own holds one lock for all instances, so files would open one at a time."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))
