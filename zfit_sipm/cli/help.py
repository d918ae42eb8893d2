"""Help pages without Python's types."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


class _WithoutTypes:
    def get_params(self, context: Any) -> list[Any]:
        params: list[Any] = super().get_params(context)  # type: ignore[misc]
        for param in params:
            if getattr(param, "is_flag", True):  # Typer would show <bool> for a flag, and <str> for a file
                param.display_type_rich = lambda ctx: None
        return params


class Command(_WithoutTypes, TyperCommand):
    pass


class Group(_WithoutTypes, TyperGroup):
    pass
