"""The output videos, their codecs and their sound."""
