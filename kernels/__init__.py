"""Tensor mathematics: plain functions and small immutable fitted models.

Shapes: `...` is any leading batch, n counts known points, q queries, d variables. Device and dtype come from the
inputs and randomness from a `torch.Generator`. Nothing here waits for the device inside a loop over iterations.
"""
