"""Making, checking and revoking API keys."""

import hashlib
import secrets
import time

from app.errors import Conflict, Forbidden, NotFound, Unauthenticated, quoted
from app.services.context import Context
from app.services.operations import audit
from app.services.parsing import check_label
from app.store import keys
from app.store.keys import Key, Scope

# An API process may cache a key for this long. `revoke_key` waits as long, so that no cache outlives it.
TRUST_SECONDS = 0.25


def create_key(
    ctx: Context, *, name: str, scope: Scope, region_id: str | None = None, rate_limit: int | None = None
) -> str:
    """Create a key and return its secret. Only a hash is stored, so the secret cannot be retrieved later."""
    secret = f"bc_{secrets.token_hex(24)}"
    with ctx.db.write() as connection:
        if region_id is not None:
            from app.services.regions.regions import require_region  # imports NumPy, which no other key command needs

            require_region(connection, region_id)
        key = Key(secrets.token_hex(4), check_label(name), scope, region_id, ctx.now(), rate_limit=rate_limit)
        keys.add(connection, key, _digest(secret))
        audit.record(ctx, connection, region_id, "key.create", key.name, id=key.id, scope=scope, rate_limit=rate_limit)
    return secret


def list_keys(ctx: Context) -> list[Key]:
    with ctx.db.read() as connection:
        return keys.list_all(connection)


def revoke_key(ctx: Context, *, name_or_id: str) -> Key:
    with ctx.db.write() as connection:
        found = [key for key in keys.list_all(connection) if not key.revoked_at and name_or_id in (key.id, key.name)]
        if not found:
            raise NotFound(f"No live key has the name or id {quoted(name_or_id)}. See `beatcast key list`.")
        if len(found) > 1:
            raise Conflict(f"Several keys have that name. Give an id: {', '.join(key.id for key in found)}.")
        keys.revoke(connection, found[0].id, ctx.now())
        audit.record(ctx, connection, found[0].region_id, "key.revoke", found[0].name, id=found[0].id)
    time.sleep(TRUST_SECONDS)
    return found[0]


def authenticate(ctx: Context, *, secret: str) -> Key:
    with ctx.db.read() as connection:
        if key := keys.find_live(connection, _digest(secret)):
            return key
    raise Unauthenticated("The key is unknown or revoked.")


def live_key_ids(ctx: Context) -> set[str]:
    with ctx.db.read() as connection:
        return keys.live_ids(connection)


def authorize(key: Key, *, scope: Scope | None, region_id: str | None) -> None:
    """Raise Forbidden unless the key has the scope and region. `admin` has every scope, and None skips a check."""
    if scope and key.scope not in (scope, "admin"):
        raise Forbidden(f"This needs a key with the scope {scope}, and yours has {key.scope}.")
    if region_id is not None and key.region_id not in (None, region_id):
        raise Forbidden("Your key is for another region.")


def _digest(secret: str) -> str:
    # A secret has 192 random bits, so a slow password hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
