"""Help in the user's words: Typer would show each argument's Python type."""

from typing import Any

from typer.core import TyperArgument, TyperCommand


class PlainCommand(TyperCommand):
    def _arguments(self) -> list[TyperArgument]:
        return [parameter for parameter in self.params if isinstance(parameter, TyperArgument)]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        names = [(each.metavar or each.name.upper(), each.required) for each in self._arguments()]
        return ["[OPTIONS]", *(name if required else f"[{name}]" for name, required in names)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = self._arguments()
        options = [each.get_help_record(ctx) for each in self.get_params(ctx) if each not in arguments]
        for title, rows in (
            ("Arguments", [(each.metavar or each.name.upper(), each.help or "") for each in arguments]),
            ("Options", list(filter(None, options))),
        ):
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
