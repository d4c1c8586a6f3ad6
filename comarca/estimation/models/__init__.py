"""One file per model, each listed in `table.py`."""
