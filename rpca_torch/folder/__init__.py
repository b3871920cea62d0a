"""What an output folder holds, and its record of that. Nothing here imports torch."""
