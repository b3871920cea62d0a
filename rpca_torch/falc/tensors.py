"""Taking arrays in, and the precision and the device that they are worked on with."""

import math
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

Array = Tensor | np.ndarray


def as_tensor(values: Any, name: str, may_be_complex: bool = False) -> Tensor:
    """Return ``values`` as a detached tensor, which may share their memory."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries, and cannot have missing ones: fill them in")
    if not isinstance(values, Tensor):
        array = np.asarray(values)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{name} must hold numbers, got dtype {array.dtype}")
        if not (array.flags.writeable and array.dtype.isnative) or min((0, *array.strides)) < 0:
            array = array.astype(array.dtype.newbyteorder("="), order="C")
        values = torch.from_numpy(array)
    if values.is_complex() and not may_be_complex:
        raise TypeError(f"{name} must be real, got dtype {values.dtype}")
    values = values.detach()
    return values.as_subclass(Tensor) if values.layout == torch.strided else values


def as_mask(mask: Any, like: Tensor) -> Tensor:
    """Return ``observed`` as a boolean tensor beside ``like``, which it must match in shape."""
    observed = as_tensor(mask, "observed")
    if observed.dtype != torch.bool:
        if not ((observed == 0) | (observed == 1)).all():
            raise ValueError("observed must hold booleans, or only 0s and 1s")
        observed = observed != 0
    if observed.shape != like.shape:
        raise ValueError(
            f"observed has shape {tuple(observed.shape)}, but the data has {tuple(like.shape)}"
        )
    return observed.to(like.device)


def with_mask(
    data: Any, observed: Any, may_be_complex: bool = False, stack_dim: int | None = None
) -> tuple[Tensor, Tensor | None]:
    """The data, and which entries are known by ``observed`` and by a masked array's own mask.

    The mask of one matrix serves a whole batch, and that of one slice along ``stack_dim`` a stack.
    """
    masked = isinstance(data, np.ma.MaskedArray)
    values = as_tensor(np.ma.getdata(data) if masked else data, "data", may_be_complex)
    if stack_dim is not None and not -values.ndim <= stack_dim < values.ndim:
        raise ValueError(f"stack_dim is {stack_dim}, but the data has shape {tuple(values.shape)}")
    known = as_mask(~np.ma.getmaskarray(data), values) if masked else None
    if observed is None:
        return values, known
    given = as_tensor(np.ma.filled(observed, 0) if np.ma.isMA(observed) else observed, "observed")
    if stack_dim is not None and given.shape == values.movedim(stack_dim, 0).shape[1:]:
        given = given.unsqueeze(stack_dim).expand(values.shape)
    elif stack_dim is None and given.shape == values.shape[-2:]:
        given = given.expand(values.shape)
    given = as_mask(given, values)
    return values, given if known is None else given & known


def check_number(name: str, value: float, *, positive: bool = False) -> float:
    """Return ``value`` as a float, if it is finite and not negative (nor zero, if ``positive``)."""
    value = float(value)
    if not math.isfinite(value) or value < 0 or (positive and value == 0):
        bound = "above" if positive else "at least"
        raise ValueError(f"{name} must be finite and {bound} 0, got {value}")
    return value


def is_cpu(device: torch.device) -> bool:
    """Whether work should be cut into pieces that fit a cache, and not sent off in large ones."""
    return device.type == "cpu"


def doubt_about(device: torch.device) -> str | None:
    """The warning to give, if this torch multiplies wrongly on ``device``."""
    if is_mps(device) and torch.__version__ < "2.14":
        return (
            "torch before 2.14 can get large matrix products wrong on MPS, so they are done on "
            "the CPU: upgrade torch to use MPS"
        )
    return None


def trusted_device(device: torch.device) -> torch.device:
    """``device``, or the CPU with a warning."""
    if doubt := doubt_about(device):
        warnings.warn(doubt, stacklevel=1)
    return torch.device("cpu") if doubt else device


def widest_float(device: torch.device) -> torch.dtype:
    """float64, except on MPS, which has none."""
    return torch.float32 if is_mps(device) else torch.float64


def widest_like(values: Tensor) -> torch.dtype:
    """`widest_float`, or for complex ``values`` its complex type."""
    return torch.promote_types(values.dtype, widest_float(values.device))


def result_dtype(data: Tensor) -> torch.dtype:
    """The data's own float type, or for integers the smallest float that holds them."""
    if data.is_floating_point() or data.is_complex():
        return data.dtype
    return torch.float32 if data.element_size() <= 2 else widest_float(data.device)


def working_dtype(dtype: torch.dtype, device: torch.device) -> torch.dtype:
    """At least float32; float64 where the caller has traded float32 matmul for TF32 or bfloat16."""
    if dtype.is_complex:
        return working_dtype(dtype.to_real(), device).to_complex()
    if dtype == torch.float64 or _rounds_products(device.type):
        return widest_float(device)
    return torch.float32


def single_like(values: Tensor) -> torch.dtype:
    """The `working_dtype` for single precision, real or complex as ``values`` are."""
    return working_dtype(torch.complex64 if values.is_complex() else torch.float32, values.device)


def precise(values: Tensor) -> Tensor:
    """``values`` in a dtype and on a device in which matrix products keep their digits."""
    return values.to(trusted_device(values.device), working_dtype(values.dtype, values.device))


def product(left: Tensor, right: Tensor) -> Tensor:
    """``left @ right``, to the full precision of their dtype."""
    if is_cpu(left.device) and left.dtype == right.dtype == working_dtype(left.dtype, left.device):
        return left @ right  # a frame's fit has a dozen products, each quicker than its conversions
    return (precise(left) @ precise(right)).to(left)


def off_mps(matrix: Tensor) -> Tensor:
    """MPS has no float64 and few decompositions, so those are left to the CPU."""
    return matrix.cpu() if is_mps(matrix.device) else matrix


def widen(small: Tensor) -> Tensor:
    """Return a small matrix in double precision, on the CPU if its device has none."""
    return off_mps(small).to(torch.complex128 if small.is_complex() else torch.float64)


def no_autocast(device: torch.device) -> torch.autocast:
    """CUDA autocast would turn products to half precision, and not turn them back for ``eigh``."""
    return torch.autocast(device.type, enabled=False)


def seeded_normal(*shape: int, seed: int = 0) -> Tensor:
    """Gaussian float64 numbers on the CPU that repeat, and leave the global generator alone."""
    generator = torch.Generator("cpu").manual_seed(seed)
    return torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")


def tile_spans(matrix: Tensor, fraction: float = 1.0, is_thin: bool = False) -> list[slice]:
    """The rows to work on at a time: ``fraction`` of what fits a CPU's cache, or fills a GPU.

    With many columns, each tile passes over a large Gram matrix, and has to be tall to repay that,
    unless its only products are thin. A process that holds no rows still has one tile.
    """
    rows, columns = matrix.shape
    entries = 2**20 if is_cpu(matrix.device) else 2**26
    height = entries // max(1, columns)
    if is_thin:
        height = max(64, int(fraction * height))
    else:
        height = max(64, height, min(columns, 2048, rows // 6))
        height = height if fraction == 1 else max(1024, int(fraction * height))
    return [slice(top, top + height) for top in range(0, rows or 1, height)]


def largest_entry(values: Tensor) -> Tensor:
    """The largest magnitude: infinite if there is a NaN, 0 if there is nothing."""
    if not values.numel():
        return values.real.new_zeros(())
    low, high = torch.aminmax(values.abs() if values.is_complex() else values)
    return torch.maximum(-low, high).nan_to_num(nan=math.inf, posinf=math.inf)


def as_finite(values: Any, name: str, like: Tensor) -> Tensor:
    """Return constants of a problem in the dtype and on the device of ``like``."""
    tensor = as_tensor(values, name).to(like.device, like.dtype)
    if tensor.layout != torch.strided:
        tensor = tensor.to_sparse_coo().coalesce()
    if largest_entry(tensor.values() if tensor.is_sparse else tensor).isinf():
        raise ValueError(f"{name} holds NaN or infinity")
    return tensor


def is_mps(device: torch.device) -> bool:
    return device.type == "mps"


def _rounds_products(device_type: str) -> bool:
    """Each of torch's switches for TF32 and bfloat16, old or new, shows in this one setting."""
    backend = torch.backends.cuda if device_type == "cuda" else torch.backends.mkldnn
    return backend.matmul.fp32_precision in ("tf32", "bf16")


# torch.compile cannot trace the setting. `torch.compiler.assume_constant_result` sets this mark,
# but would import the compiler with the package, which takes seconds.
vars(_rounds_products)["_dynamo_marked_constant"] = True
