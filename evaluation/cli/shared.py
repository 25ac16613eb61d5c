"""The options that describe a world and its policies, shared by the commands that fly."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ccopi_env.options import Options

Preset = Annotated[str | None, typer.Option(metavar="P", help="tight (the default) or default.")]
Uavs = Annotated[int | None, typer.Option(metavar="N", help="Number of UAVs (10).")]
Radius = Annotated[float | None, typer.Option(metavar="M", help="Radio range in metres (250).")]
Loss = Annotated[float | None, typer.Option(metavar="P", help="Share of deliveries lost (0).")]
ScenarioFile = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="Fly this scenario file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Any world option or policy parameter (see 'ccopi list'); repeatable. "
        "POLICY.NAME=VALUE sets it for one policy.",
    ),
]


def split_names(text: str, option: str) -> list[str]:
    """The entries of a comma-separated option, each once."""
    from ccopi_env.errors import InputError

    names = list(dict.fromkeys(name.strip() for name in text.split(",") if name.strip()))
    if not names:
        raise InputError(f"{option} is empty. Give names with commas between them.")
    return names


def read_settings(
    policies: list[str], settings: list[str] | None, **flags: Any
) -> tuple["Options", dict[str, dict[str, Any]]]:
    """The world's options and each policy's parameters, from the flags and ``--set``.

    A parameter without a policy's name before it goes to every policy that has it.
    """
    from ccopi_env.errors import InputError, suggest
    from ccopi_env.options import Options, options
    from policies.loading import parameter_names

    world = {name: value for name, value in flags.items() if value is not None}
    known = {policy: parameter_names(policy) for policy in policies}
    parameters: dict[str, dict[str, Any]] = {policy: {} for policy in policies}
    pairs = [_parse(setting) for setting in settings or []]
    # Those for one policy come last, so that they win.
    for only, name, value in sorted(pairs, key=lambda pair: bool(pair[0])):
        if only and only not in known:
            raise InputError(f"--set: '{only}' is not among the policies. {suggest(only, known)}")
        takers = [only] if only else [p for p in policies if name.lower() in known[p]]
        if not only and name in Options.model_fields:
            if flags.get(name) is not None:
                raise InputError(f"{name} is given by --{name} and by --set. Keep one.")
            world[name] = value
        elif not takers:
            names = [*Options.model_fields, *(n for names in known.values() for n in names)]
            raise InputError(
                f"--set: neither the world nor any of these policies has '{name}'. "
                f"{suggest(name, dict.fromkeys(names))}"
            )
        else:
            for policy in takers:
                parameters[policy][name] = value
    return options(**world), parameters


def _parse(setting: str) -> tuple[str, str, Any]:
    """Split [POLICY.]NAME=VALUE. A value is JSON, a list with commas, or else text."""
    from ccopi_env.errors import InputError

    target, equals, text = (part.strip() for part in setting.partition("="))
    if not (target and equals and text):
        raise InputError(f"--set {setting}: write it as name=value.")
    policy, _, name = target.rpartition(".")
    for candidate in (text, f"[{text}]"):
        try:
            return policy, name.replace("-", "_"), json.loads(candidate)
        except (ValueError, RecursionError):
            continue
    flag = {"true": True, "false": False}.get(text.lower())
    return policy, name.replace("-", "_"), text if flag is None else flag
