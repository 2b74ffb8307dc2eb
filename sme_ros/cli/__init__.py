"""The `sme` command.

Each command is a module listed in `commands.COMMANDS`, and imported only when it is run. Its
docstring is its help, and it defines

    EXAMPLES: str
    def add_arguments(parser: argparse.ArgumentParser) -> None
    def run(arguments: argparse.Namespace) -> CommandReport
"""

from sme_ros.cli.dispatch import main

__all__ = ["main"]
