"""The functions and classes of a release, and what would break a program that calls them."""

import inspect
import pkgutil
from importlib import import_module

PACKAGES = ("app", "worker")


def released_names():
    """Every public function, class, method and property, as `module:name` with its parameters."""
    found = {}
    for package in map(import_module, PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                found |= _defined_in(import_module(module.name))
    return dict(sorted(found.items()))


def _defined_in(module):
    found = {}
    for name, value in vars(module).items():
        if name[0] != "_" and callable(value) and getattr(value, "__module__", None) == module.__name__:
            found[f"{module.__name__}:{name}"] = parameters(value)
            for member in vars(value) if inspect.isclass(value) else ():
                if member[0] != "_" and member != "model_config":
                    found[f"{module.__name__}:{name}.{member}"] = parameters(getattr(value, member))
    return found


def parameters(value):
    """Such as `ctx * region_id limit=`, where `=` marks one with a default."""
    try:
        given = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return ""
    named = [p for p in given if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    by_position, by_name = ([p for p in named if (p.kind == p.KEYWORD_ONLY) == only] for only in (False, True))
    words = [[p.name + "=" * (p.default is not p.empty) for p in part] for part in (by_position, by_name)]
    return " ".join(words[0] + ["*"] * bool(words[1]) + words[1])


def accepts_every_call(new, old):
    """Whether a function with the `new` parameters takes whatever one with the `old` took."""
    (new_places, new_all), (old_places, old_all) = (
        (text.partition("*")[0].replace("=", "").split(), set(text.split()) - {"*"}) for text in (new, old)
    )
    kept = all(word in new_all or f"{word}=" in new_all for word in old_all)
    added_are_optional = all(word.endswith("=") for word in new_all - old_all)
    return kept and added_are_optional and new_places[: len(old_places)] == old_places
