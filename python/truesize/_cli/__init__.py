"""The `truesize` command."""
