"""What the process that commands are forked from has loaded: the default chain and its kernels."""

import gc

import streamproc
from harness import sea

for _ in streamproc.iterate(sea()):
    pass
gc.freeze()
