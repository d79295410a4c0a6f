"""The subcommands. Each has `add_arguments(parser)` and `run(args)`, and imports what is slow only when it runs."""
