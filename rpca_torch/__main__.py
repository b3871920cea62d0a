"""``python -m rpca_torch`` is ``rpca-video``, for launchers such as ``torchrun -m``."""

from .cli import run

if __name__ == "__main__":
    run()
