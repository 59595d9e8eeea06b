"""``python -m strucbayes``, for where the script is not on the path."""

from importlib import import_module

if __name__ == "__main__":
    raise SystemExit(import_module("strucbayes.cli").main())
