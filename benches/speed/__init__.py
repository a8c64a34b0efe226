"""Speed beside other programs. Each module has `rows()`, which yields `harness.Row`s."""
