"""Compiled programs.

- `batching`: running a function once, or over a batch.
- `programs`: finding or compiling one, and keeping a bounded number in memory.
- `naming`: the name under which one is kept on disk, so that a later process need not trace it.
- `watching`: the calls into a user's code, whose change makes one stale. `mistakes`: the usual ones in such code.
- `traces`: what a traced program holds.
- `options`: the kind of device, and what XLA is told.
- `hardware`: the devices in words, and a card that JAX cannot use.
- `waiting`: what a terminal shows meanwhile.
"""
