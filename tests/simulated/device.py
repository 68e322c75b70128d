"""A second device that computes on the CPU, enforces CUDA's rules on mixing devices, and counts what a GPU would feel.

It is evidence about device handling, and none about a GPU's speed or numerics. Registering it changes the whole
process, through torch's private interfaces, so only this folder's tests import it.
"""

import contextlib
from collections import Counter
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("sim")
torch.sim.get_rng_state = lambda device=None: torch.get_rng_state()
torch.sim.set_rng_state = lambda state, device=None: torch.set_rng_state(state)
DEVICE = torch.device("sim", 0)

operations, waits = Counter(), Counter()  # views aren't counted: they launch nothing

# On CUDA these read a status or a size back before they return.
READS_BACK = {
    *"_local_scalar_dense nonzero masked_select equal allclose bincount _unique2 unique_dim unique_consecutive".split(),
    *"_linalg_check_errors _linalg_eigh _linalg_svd linalg_pinv linalg_lstsq linalg_eig".split(),
}
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_HostGenerator = torch.Generator
_device_generators = {}  # kept alive, so that their addresses stay theirs


class _AnyGenerator(type(_HostGenerator)):
    def __instancecheck__(cls, instance):
        return isinstance(instance, _HostGenerator)


class _Generator(_HostGenerator, metaclass=_AnyGenerator):
    device = DEVICE

    def __new__(cls, device="cpu"):
        if torch.device(device).type != DEVICE.type:
            return _HostGenerator(device)
        generator = super().__new__(cls, "cpu")
        return _device_generators.setdefault(generator._cdata, generator)

    def __init__(self, device="cpu"):
        pass


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        with torch.inference_mode(held.is_inference()):
            wrapper = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=DEVICE, **layout)
        wrapper.held = held
        return wrapper

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        return _dispatch(op, args, kwargs or {})

    def __repr__(self):
        return f"OnDevice({self.held})"

    def __format__(self, spec):
        return repr(self)

    def __deepcopy__(self, memo):
        copy = memo[id(self)] = self.detach().clone().requires_grad_(self.requires_grad)
        copy._is_param = getattr(self, "_is_param", False)
        return copy

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("can't convert a device tensor to NumPy; use .cpu() first")
        return self.detach().cpu().numpy()

    def _set_data(self, value):
        torch.Tensor.data.__set__(self, value)
        self.held = value.held

    data = property(torch.Tensor.detach, _set_data)


def _check_mixing(op, args, kwargs, tensors):
    """CUDA takes CPU tensors only as unwritten scalars, or as indices, which it copies over."""
    name, exempt = op.overloadpacket.__name__, []
    if name in INDEXING and isinstance(args[0], OnDevice):
        exempt = [index for index in args[1] if index is not None]
        waits["index from the host"] += sum(not isinstance(index, OnDevice) for index in exempt)
        waits["boolean mask"] += sum(index.dtype == torch.bool for index in exempt)
    written = args[0] if op._schema.arguments[0].is_write else kwargs.get("out")
    for tensor in tensors:
        if (
            not isinstance(tensor, OnDevice)
            and not any(tensor is index for index in exempt)
            and (tensor.ndim or tensor is written)
        ):
            raise RuntimeError(f"{op}: expected all tensors to be on the same device")


def _dispatch(op, args, kwargs):
    name, leaves = op.overloadpacket.__name__, tree_leaves((args, kwargs))
    tensors = [leaf for leaf in leaves if isinstance(leaf, torch.Tensor)]
    reads_device = any(isinstance(tensor, OnDevice) for tensor in tensors)
    asked = kwargs.get("device")
    writes_device = reads_device if asked is None else torch.device(asked).type == DEVICE.type
    if any(
        isinstance(leaf, _HostGenerator) and (leaf._cdata in _device_generators) != writes_device for leaf in leaves
    ):
        raise RuntimeError(f"{op}: the generator is on another device")
    if not reads_device and not writes_device:
        return op(*args, **kwargs)
    if torch._C._dispatch_has_kernel_for_dispatch_key(op.name(), "CompositeImplicitAutograd"):
        with _Factories():
            return op.decompose(*args, **kwargs)
    operations[name] += not op.is_view
    if name == "copy_":
        waits["transfer"] += isinstance(args[0], OnDevice) != isinstance(args[1], OnDevice) and args[1].ndim > 0
    elif name == "_to_copy":
        waits["transfer"] += reads_device != writes_device
        kwargs = {key: value for key, value in kwargs.items() if key != "non_blocking"}
    elif asked is None:
        _check_mixing(op, args, kwargs, tensors)
    if (
        name in READS_BACK
        or kwargs.get("check_errors")
        or (name == "repeat_interleave" and not kwargs.get("output_size"))
    ):
        waits[name] += 1
    host_args, host_kwargs = tree_map_only(OnDevice, lambda tensor: tensor.held, (args, kwargs))
    result = op(*host_args, **(host_kwargs if asked is None else host_kwargs | {"device": torch.device("cpu")}))
    if name == "copy_":
        return args[0]
    if writes_device:
        result = tree_map_only(torch.Tensor, OnDevice, result)
    return return_and_correct_aliasing(op, args, kwargs, result) if reads_device and writes_device else result


class _Factories(TorchDispatchMode):
    """Catches the operations that make a device tensor from none."""

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        return _dispatch(op, args, kwargs or {})


@contextlib.contextmanager
def simulated():
    lifted = torch._C._only_lift_cpu_tensors()
    torch._C._set_only_lift_cpu_tensors(True)
    try:
        with mock.patch("torch.Generator", _Generator), torch.autograd.set_multithreading_enabled(False), _Factories():
            yield DEVICE
    finally:
        torch._C._set_only_lift_cpu_tensors(lifted)


def cost(work):
    """The operations and host waits of a call."""
    operations.clear()
    waits.clear()
    work()
    return operations.total(), waits.total()
