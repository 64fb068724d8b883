"""The commands: options, messages and exit codes."""
