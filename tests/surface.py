"""List what a program can call: every public name, argument and flag."""

import inspect

import typer.main

import delayformula as dl
from delayformula.app.cli.main import app

MODULES = ("datasets", "extend", "plots", "recipes")


def _arguments(function):
    """Each named argument's default and place."""
    found = {}
    for i, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind is parameter.VAR_KEYWORD:
            continue
        place = {parameter.KEYWORD_ONLY: "keyword", parameter.VAR_POSITIONAL: "rest"}.get(parameter.kind, i)
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        found[name] = f"{place}: {default}"
    return found


def _members(prefix, value):
    if not inspect.isclass(value):
        return {prefix: _arguments(value)}
    found = {prefix: {}}
    public = dl.extend._PUBLIC.get(value)
    if value is dl.extend.Side:
        return {prefix: {name: form for name, form in _arguments(value).items() if name in public}}
    if issubclass(value, BaseException):
        return {prefix: {"base": value.__base__.__name__}}
    if value in (
        dl.Model,
        dl.Ensemble,
        dl.Map,
        dl.Backtest,
        dl.GeneralizedDirichletMultinomial,
        dl.extend.LinearPredictor,
    ):
        found[prefix] = _arguments(value.__init__)
    for name in (
        name for each in value.__mro__ if each.__module__.startswith("delayformula") for name in vars(each)
    ):
        member = getattr(value, name)
        if not name.startswith("_") and name in (public or [name]):
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[f"{prefix}.{name}"] = _arguments(member) if is_method else {}
    return found


def surface():
    found = {}
    for name in dl.__all__:
        if name not in MODULES:
            found |= _members(name, getattr(dl, name))
    for module in MODULES:
        imported = __import__(f"delayformula.{module}", fromlist=["__all__"])
        for name in imported.__all__:
            found |= _members(f"{module}.{name}", getattr(imported, name))
    for name, command in typer.main.get_command(app).commands.items():
        found[f"delayformula {name}"] = {
            "/".join(flag.opts + flag.secondary_opts): repr(flag.default) for flag in command.params
        }
    return found
