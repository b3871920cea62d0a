"""From frames to results and events. It touches no output. Start at `driver.py`."""
