"""Adds what FastAPI cannot infer to the OpenAPI schema: API keys, problem documents and examples."""

from typing import Any

from fastapi import FastAPI

from app.api.auth import SECURITY_SCHEMES
from app.api.examples import add_examples
from app.api.problems import MEDIA_TYPE, Problem

_OUTAGE = "The database is not available."


def describe_api(app: FastAPI) -> None:
    generate = app.openapi
    problem = {"$ref": "#/components/schemas/Problem"}
    outage = {"type": "about:blank", "title": "Service Unavailable", "status": 503, "detail": _OUTAGE}

    def openapi() -> dict[str, Any]:
        if app.openapi_schema:
            return app.openapi_schema
        schema = generate()
        components = schema["components"]
        components["securitySchemes"] = SECURITY_SCHEMES
        components["schemas"]["Problem"] = Problem.model_json_schema()
        for unused in ("HTTPValidationError", "ValidationError"):
            components["schemas"].pop(unused, None)
        for path in schema["paths"].values():
            for operation in path.values():
                operation["responses"].pop("422", None)
                operation["responses"]["4XX"] = {
                    "description": "The request cannot be met as it is.",
                    "content": {MEDIA_TYPE: {"schema": problem}},
                }
                operation["responses"]["503"] = {
                    "description": _OUTAGE,
                    "content": {MEDIA_TYPE: {"schema": problem, "example": outage}},
                }
        add_examples(schema)
        return schema

    app.openapi = openapi  # type: ignore[method-assign]
