"""Services that every vehicle may get: `table.py` lists them."""
