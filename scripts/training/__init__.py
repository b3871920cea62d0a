"""Training the mask network, on scenes rendered from a seed."""
