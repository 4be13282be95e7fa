"""`beatcast key`."""

from typing import Annotated, Literal

import typer

from app.cli.console import JsonFlag, note, opened_store, print_json, print_table

commands = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)


@commands.command()
def create(
    name: Annotated[str, typer.Argument(help="The person or system that will use the key.")],
    scope: Annotated[
        Literal["read", "ingest", "admin"],
        typer.Option(help="read gets maps; ingest sends events; admin may do everything."),
    ],
    region: Annotated[str | None, typer.Option(help="Limit the key to one region.")] = None,
    rate_limit: Annotated[
        int | None,
        typer.Option(min=0, max=10**9, help="Requests a minute; 0 for no limit.", show_default="BEATCAST_RATE_LIMIT"),
    ] = None,
) -> None:
    """Create a key and print it. It cannot be shown again."""
    from app.services.operations.keys import create_key

    with opened_store() as ctx:
        print(create_key(ctx, name=name, scope=scope, region_id=region, rate_limit=rate_limit))


@commands.command("list")
def list_all(as_json: JsonFlag = False) -> None:
    """List the keys, without their secrets."""
    from app.services.operations.keys import list_keys

    with opened_store() as ctx:
        keys = list_keys(ctx)
    if as_json:
        return print_json(keys)
    rows = [
        (
            k.id,
            k.name,
            k.scope,
            k.region_id or "all",
            k.rate_limit,
            k.created_at.date(),
            k.revoked_at and k.revoked_at.date(),
        )
        for k in keys
    ]
    print_table(["id", "name", "scope", "region", "rate limit", "created", "revoked"], rows)


@commands.command()
def revoke(name_or_id: Annotated[str, typer.Argument(help="The key, as `beatcast key list` shows it.")]) -> None:
    """Revoke a key. No server accepts it once this command has finished."""
    from app.services.operations.keys import revoke_key

    with opened_store() as ctx:
        key = revoke_key(ctx, name_or_id=name_or_id)
    note(f"Revoked {key.name} ({key.id}).")
