"""What the subtractor returns in an exported program."""

from collections.abc import Iterable
from operator import itemgetter

from torch import Tensor
from torch.utils import _pytree


class ExportedSeparation(tuple[Tensor, ...]):
    """A `Separation` that a saved program gives back as a plain tuple.

    A named tuple is saved under its class, which would have to be imported to load the program.
    """

    background, foreground, mask = (property(itemgetter(index)) for index in range(3))


def _unflatten(parts: Iterable[Tensor], context: None) -> ExportedSeparation:
    return ExportedSeparation(parts)


_TUPLE = _pytree.SUPPORTED_SERIALIZED_TYPES[tuple].serialized_type_name
_pytree.register_pytree_node(
    ExportedSeparation,
    lambda parts: (list(parts), None),
    _unflatten,
    serialized_type_name=_TUPLE,
    flatten_with_keys_fn=_pytree.SUPPORTED_NODES[tuple].flatten_with_keys_fn,
)
_pytree.SERIALIZED_TYPE_TO_PYTHON_TYPE[_TUPLE] = tuple  # the name is only borrowed for saving
