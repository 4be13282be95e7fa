"""Lists are paged by a cursor: the sort key of the last item sent."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated, Any, Generic, TypeVar

import orjson
from fastapi import Depends, Query
from pydantic import BaseModel, Field, TypeAdapter

from app.errors import InvalidInput

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page.", examples=[None])


@dataclass
class _Paging:
    limit: Annotated[int, Query(ge=1, le=1000)] = 100
    cursor: Annotated[str | None, Query(description="`next_cursor` of the page before.")] = None

    def after(self, shape: Any = str) -> Any:
        if self.cursor is None:
            return None
        try:
            decoded = base64.urlsafe_b64decode(self.cursor)
            if b"\\u0000" not in decoded:
                return TypeAdapter(shape).validate_json(decoded)
        except ValueError:
            pass
        raise InvalidInput("That is not a cursor from this list. Start again without one.", field="cursor")

    def page(self, items: Sequence[Any], key: Callable[[Any], Any]) -> dict[str, Any]:
        """Build a page from the items after the cursor. Pass one more than the limit, to show whether more follow."""
        more = len(items) > self.limit
        cursor = base64.urlsafe_b64encode(orjson.dumps(key(items[self.limit - 1]))).decode() if more else None
        return {"items": items[: self.limit], "next_cursor": cursor}

    def by_name(self, items: Sequence[Any], field: str = "name") -> dict[str, Any]:
        """Build a page from a complete, short list, sorted by `field`."""
        after = self.after() or ""
        later = sorted((item for item in items if getattr(item, field) > after), key=attrgetter(field))
        return self.page(later, attrgetter(field))


Paging = Annotated[_Paging, Depends()]
