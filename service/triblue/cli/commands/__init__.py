"""One module per command, named after it, each with a typer `app`.

`--help` imports them all, so each imports numpy and other heavy modules inside its function.
"""
