"""`python -m srgopt`."""

from srgopt.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
