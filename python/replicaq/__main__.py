"""`python -m replicaq` is the `replicaq` command."""

from ._cli import main

if __name__ == "__main__":
    main(prog_name="replicaq")
