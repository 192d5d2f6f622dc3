"""Messages for the command's users, with flags where Python has arguments."""

import shlex

import click

from ..errors import Argument, Message
from ..transforms import Log, Logit

_SINGULAR = {"quantiles": "quantile", "covariates": "covariate"}


def _option_names() -> set[str | None]:
    """Of all commands, as the cure for what `predict` finds may be a flag of `fit`."""
    group = click.get_current_context().find_root().command
    return {option.name for command in getattr(group, "commands", {}).values() for option in command.params}


def _as_flag(argument: Argument) -> str:
    name, value = _SINGULAR.get(argument.name, argument.name), argument.value
    if name not in _option_names():
        return str(argument)
    flag = "--" + name.replace("_", "-")
    if value is None or value is ... or value is True:
        return flag
    if isinstance(value, Log):
        return f"{flag} log --shift {value.shift:g}"
    if isinstance(value, Logit):
        return f"{flag} logit --bounds {value.low:g} {value.high:g}"
    if isinstance(value, dict):
        return " ".join(f"{flag} {shlex.quote(f'{key}={entry}')}" for key, entry in value.items())
    if isinstance(value, list):
        return " ".join(f"{flag}={shlex.quote(str(entry))}" for entry in value)
    return f"{flag} {shlex.quote(str(value))}"


def with_flags(problem: Exception | str) -> str:
    message = problem.args[0] if isinstance(problem, Exception) and len(problem.args) == 1 else problem
    return message.spelled(_as_flag) if isinstance(message, Message) else str(problem)
