"""The `descest` command."""
