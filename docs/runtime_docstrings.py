"""A griffe extension that shows docstrings as `help` does, with the shared options filled in."""

import inspect
from typing import Any

import griffe


class RuntimeDocstrings(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, loader: griffe.GriffeLoader, **_: Any) -> None:
        for name, member in pkg.members.items():
            # The package imports its public names from its own private modules.
            if name.startswith("_") or (member.is_alias and member.target_path[:6] != "gista."):
                continue
            if member.is_module:
                self.on_package(pkg=member, loader=loader)
            elif (member.is_function or member.is_class) and member.docstring:
                live = griffe.dynamic_import(member.path, loader.finder.search_paths)
                member.docstring.value = inspect.cleandoc(live.__doc__)
