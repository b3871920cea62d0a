"""Video files, alone or joined into one recording."""
