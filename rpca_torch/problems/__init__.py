"""The problems that FALC solves, each behind one function."""
