"""From an input to timed frames. `opening.py` picks the kind of source, and `Reader` sizes them."""
