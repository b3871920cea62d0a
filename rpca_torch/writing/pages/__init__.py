"""The HTML pages: a folder's index, and each input's report."""
