"""`python -m comarca` is the `comarca` command."""

from comarca.cli import main

if __name__ == "__main__":
    main()
