"""Compile a model's whole programs with the options that suit them on a CPU."""

import inspect
from collections.abc import Callable, Sequence
from functools import cached_property, update_wrapper, wraps
from typing import Any

import jax

from covjax.compiling import trials
from covjax.compiling.traces import remembered
from covjax.compiling.tracing import is_inside_a_trace, is_traced


class Program:
    """`jax.jit`, with those options that work here, where JAX allows any: outside other traces."""

    def __init__(self, function: Callable[..., Any], static: Sequence[str] = ()) -> None:
        update_wrapper(self, function)
        self._function, self._static = function, static
        self._plain = jax.jit(function, static_argnames=static)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._chosen(arguments, named)(*arguments, **named)

    def lower(self, *arguments: Any, **named: Any) -> jax.stages.Lowered:
        """What a call with these arguments would compile."""
        return self._chosen(arguments, named).lower(*arguments, **named)

    def _chosen(self, *arguments: Any) -> jax.stages.Wrapped:
        is_inside = is_inside_a_trace() or any(map(is_traced, jax.tree.leaves(arguments)))
        return self._plain if is_inside or jax.default_backend() != "cpu" else self._tuned

    @cached_property
    def _tuned(self) -> jax.stages.Wrapped:
        function, signature = self._function, inspect.signature(self._function)

        @wraps(function)
        def traced_once(*arguments: Any, **named: Any) -> Any:
            given = signature.bind(*arguments, **named).arguments
            static = {name: given.pop(name) for name in self._static if name in given}
            return remembered(function, given, static)

        known = {name: value for name, value in trials.OPTIONS.items() if trials.works(name)}
        chosen = traced_once if trials.works(trials.TRACES) else function
        return jax.jit(chosen, static_argnames=self._static, compiler_options=known or None)


def program(*static: str) -> Callable[[Callable[..., Any]], Program]:
    """A decorator for a `Program`, with the names of its static arguments."""
    return lambda function: Program(function, static)
