"""Choosing where the tensors live."""

import warnings

import torch


def resolve(device: str | torch.device) -> torch.device:
    """The device that will really run: CUDA if asked for and present, else the CPU, with a warning if that wasn't asked."""
    if isinstance(device, str) and device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        asked = torch.device(device)
    except (RuntimeError, TypeError):
        raise ValueError(f"Unknown device {device!r}. Use 'auto', 'cpu', 'cuda' or 'cuda:N'") from None
    if asked.type == "meta":
        raise ValueError("The 'meta' device holds no values. Use 'auto', 'cpu', 'cuda' or 'cuda:N'")
    if asked.type == "mps":
        return _cpu_instead("Apple's MPS has no float64")
    if asked.type == "cuda" and not torch.cuda.is_available():
        return _cpu_instead("CUDA was asked for, but torch finds none")
    if asked.type == "cuda" and (asked.index or 0) >= torch.cuda.device_count():
        raise ValueError(f"There is no device {asked}: this machine has {torch.cuda.device_count()} CUDA device(s)")
    try:
        return torch.empty(0, device=asked, dtype=torch.float64).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"The device {asked} can't be used: {str(error).splitlines()[0]}") from None


def _cpu_instead(reason: str) -> torch.device:
    warnings.warn(f"{reason}; gpsade runs on the CPU.", RuntimeWarning, stacklevel=4)
    return torch.device("cpu")
