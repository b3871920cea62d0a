"""From results and events to files. `kinds.py` lists them, and `folder/` keeps their record."""
