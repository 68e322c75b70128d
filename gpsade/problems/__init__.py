from functools import partial
from . import classic
from .bbob import bbob
from .problem import Problem
R = {}
for n, (f, h) in classic.FUNCTIONS.items():
    R[n] = partial(classic.centred, n)
    R["shifted-" + n] = partial(classic.moved, "shifted-" + n, f, h, rotate=False)
    R["rotated-" + n] = partial(classic.moved, "rotated-" + n, f, h, rotate=True)
for k in range(1, 25):
    R[f"bbob{k}"] = partial(bbob, k)
def get(name, dim, instance):
    return R[name](dim, instance)
