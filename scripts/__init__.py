"""Run each from the root of a clone, as in ``python -m scripts.benchmarks.solver``."""
