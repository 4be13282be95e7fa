"""The OGC routes in OpenAPI 3.0. FastAPI writes only 3.1, which OGC clients such as OWSLib do not look for."""

from typing import Any

MEDIA_TYPE = "application/vnd.oai.openapi+json;version=3.0"

_REFERENCE = "#/components/schemas/"
_NULL = {"type": "null"}


def describe_in_30(document: dict[str, Any], *, under: str, server: str) -> dict[str, Any]:
    """Convert the paths that begin with `under`, and the schemas that they refer to, from OpenAPI 3.1 to 3.0."""
    schemas: dict[str, Any] = {}

    def convert_part(part: Any) -> Any:
        if isinstance(part, list):
            return [convert_part(item) for item in part]
        if not isinstance(part, dict):
            return part
        return {key: convert_schema(item) if key == "schema" else convert_part(item) for key, item in part.items()}

    def convert_schema(schema: dict[str, Any]) -> dict[str, Any]:
        schema = _with_30_keywords(schema)
        if (name := schema.get("$ref", "").removeprefix(_REFERENCE)) and name not in schemas:
            schemas[name] = {}  # first, in case it refers to itself
            schemas[name] = convert_schema(document["components"]["schemas"][name])
        for key, inner in schema.items():
            if key == "properties":
                schema[key] = {field: convert_schema(value) for field, value in inner.items()}
            elif key in ("anyOf", "oneOf", "allOf"):
                schema[key] = [convert_schema(option) for option in inner]
            elif key in ("items", "additionalProperties") and isinstance(inner, dict):
                schema[key] = convert_schema(inner)
        return schema

    paths = convert_part({path: item for path, item in document["paths"].items() if path.startswith(under)})
    return {
        "openapi": "3.0.3",
        "info": {key: document["info"][key] for key in ("title", "version")},
        "servers": [{"url": server}],
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": document["components"]["securitySchemes"]},
    }


def _with_30_keywords(schema: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of the schema with 3.0 keywords in place of 3.1's. Nested schemas are not converted."""
    schema = dict(schema)
    if _NULL in schema.get("anyOf", []):
        options = [option | {"nullable": True} for option in schema.pop("anyOf") if option != _NULL]
        schema |= options[0] if len(options) == 1 else {"anyOf": options}
    if "const" in schema:
        schema["enum"] = [schema.pop("const")]
    if "examples" in schema:
        schema["example"] = schema.pop("examples")[0]
    if "prefixItems" in schema:
        schema["items"] = {"anyOf": schema.pop("prefixItems")}
    for exclusive, bound in (("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum")):
        if exclusive in schema:
            schema |= {bound: schema[exclusive], exclusive: True}
    return schema
