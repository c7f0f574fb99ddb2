"""Jinja without two costs that a page pays many times over."""

from collections.abc import Callable, MutableMapping
from types import FunctionType
from typing import Any

from flask import templating
from jinja2 import runtime


class _Context(runtime.Context):
    def call(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        # Macros and plain functions need none of the probing for what they wish to be passed.
        if type(function) is runtime.Macro:
            args = (self.eval_ctx, *args)
        elif type(function) is not FunctionType or hasattr(function, "jinja_pass_arg"):
            return super().call(function, *args, **kwargs)
        kwargs.pop("_block_vars", None)
        kwargs.pop("_loop_vars", None)
        return function(*args, **kwargs)


class Environment(templating.Environment):
    context_class = _Context

    def make_globals(self, d: MutableMapping[str, Any] | None) -> MutableMapping[str, Any]:
        # Jinja would chain the two, and then copy the chain key by key for every template it runs.
        return {**self.globals, **d} if d else self.globals
