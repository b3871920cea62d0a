"""The OpenCV adapter, with results that do not depend on the machine's speed."""

from rpca_torch import OpenCVSubtractor


def patient_adapter(*arguments, **options):
    """Refits take over when they are due, however busy the machine is."""
    adapter = OpenCVSubtractor(*arguments, **options)
    adapter.refit_patience_seconds = 60.0
    return adapter
