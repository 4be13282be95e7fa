"""A request whose body is one file: sent as it is, or as the only part of a form."""

from typing import Annotated

from fastapi import Depends, Request
from starlette.datastructures import UploadFile

from app.errors import InvalidInput

_BINARY = {"type": "string", "format": "binary"}
FILE_BODY = {
    "required": True,
    "content": {
        "application/octet-stream": {"schema": _BINARY},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}},
    },
}


async def _read_file(request: Request) -> bytes:
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return await request.body()
    async with request.form() as form:
        if list(form) != ["file"] or not isinstance(file := form["file"], UploadFile):
            raise InvalidInput("Send the file as the form's only part, `file`. Options go in the URL.", field="file")
        return await file.read()


UploadedFile = Annotated[bytes, Depends(_read_file)]
