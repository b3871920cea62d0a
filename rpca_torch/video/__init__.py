"""The records that users get. Their pickles hold this path, so it stays."""
