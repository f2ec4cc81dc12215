"""The public names, signatures and flags of whichever ``qiskit_avgdrift`` is imported.

To record a release for ``test_releases.py``, with this checkout at ``$REPO``::

    mkdir release && git -C $REPO archive COMMIT | tar -x -C release
    PYTHONPATH=release python $REPO/tests/public_api.py > $REPO/tests/data/api_COMMIT.json
"""

import ast
import importlib
import inspect
import json
import textwrap

import click

PACKAGE = "qiskit_avgdrift"
_PREFIXES = {inspect.Parameter.POSITIONAL_ONLY: "/", inspect.Parameter.KEYWORD_ONLY: ":"}


def parameters(function):
    """Return ``name`` or ``name=default`` for each, after ``:`` if it is for keywords only."""
    found = []
    for each in inspect.signature(function).parameters.values():
        default = "" if each.default is each.empty else f"={each.default!r}"
        name = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, each.name)
        found.append(_PREFIXES.get(each.kind, "") + name + default)
    return [each for each in found if each != "self"]


def _set_on_self(kind):
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(kind)))
    except OSError:  # The base that NamedTuple generates has no source.
        return []
    targets = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    return [
        node.attr
        for node in targets
        if isinstance(node.ctx, ast.Store) and getattr(node.value, "id", None) == "self"
    ]


def members(kind):
    """Return the parameters of each method that the package defines, and None for attributes."""
    names = set()
    for base in (each for each in kind.__mro__ if each.__module__.startswith(PACKAGE)):
        names.update(vars(base), inspect.get_annotations(base), _set_on_self(base))
    if "__dir__" in names:
        names.update(dir(kind()))
    found = {}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        found[name] = parameters(member) if is_method else None
    # A tuple that gains a field can no longer be unpacked.
    return found | ({"_fields": " ".join(kind._fields)} if hasattr(kind, "_fields") else {})


def _objects():
    top = importlib.import_module(PACKAGE)
    hamiltonians, plots, plugin = (
        importlib.import_module(f"{PACKAGE}.{name}")
        for name in ("hamiltonians", "visualization", "plugin")
    )
    # The second is left out of a star import.
    for name in {*top.__all__, *(n for n in ("BOTH_WAYS", "AvgDriftQRTE") if hasattr(top, n))}:
        yield name, getattr(top, name)
    for name in hamiltonians.__all__:
        yield f"hamiltonians.{name}", getattr(hamiltonians, name)
    for name, value in vars(plots).items():
        if getattr(value, "__module__", None) == plots.__name__ and not name.startswith("_"):
            yield f"visualization.{name}", value
    yield "plugin.AvgDriftPlugin", plugin.AvgDriftPlugin


def _flags():
    cli = importlib.import_module(f"{PACKAGE}.cli")
    modules = (cli, inspect.getmodule(cli.main))
    group = next(v for each in modules for v in vars(each).values() if isinstance(v, click.Group))
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        for each in command.params:
            info = each.to_info_dict()
            about = {key: info.get(key) for key in ("default", "required", "is_flag", "multiple")}
            about |= {
                "choices": info["type"].get("choices"),
                "values": each.nargs != 1 and each.nargs,
            }
            about = {k: v for k, v in about.items() if v is not None and v is not False}
            spellings = [*each.opts, *each.secondary_opts]
            for flag in [f"#{arguments.index(each)}"] if each in arguments else spellings:
                yield f"avgdrift {name} {flag}", about


def public_api():
    """Return what is known of each public name and flag, as data that JSON can hold."""
    found = dict(_flags())
    for name, value in _objects():
        found[name] = parameters(value) if callable(value) else repr(value)
        if inspect.isclass(value):
            found |= {f"{name}.{member}": about for member, about in members(value).items()}
    return json.loads(json.dumps(found, sort_keys=True, default=str))


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(about)}" for name, about in public_api().items())
    print("{\n" + ",\n".join(lines) + "\n}")
