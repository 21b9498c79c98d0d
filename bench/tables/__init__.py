"""One file for each family of tables that `speed.py` makes."""
