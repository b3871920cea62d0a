"""Every figure in the manual: accuracy, quality, speed and memory."""
