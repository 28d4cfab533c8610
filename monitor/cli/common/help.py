"""A command in the user's words: Typer would show Python's types, and take only what they take."""

import re
from typing import Any

from typer.core import TyperArgument, TyperCommand

from monitor.cli.common.typed_arguments import tidied


def _plain_range(text: str) -> str:
    return re.sub(r"(\d+)<=x<=(\d+)", r"from \1 to \2", text).replace("x>=", "at least ")


class PlainCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = [each for each in self.params if each.metavar and each not in self._arguments()]
        value_names = {flag: str(option.metavar) for option in options for flag in option.opts}
        return super().parse_args(ctx, list(tidied(args, value_names)))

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
            ("Options", [(name, _plain_range(text)) for name, text in filter(None, options)]),
        ):
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
