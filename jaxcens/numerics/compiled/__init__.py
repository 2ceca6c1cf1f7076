"""Compiled programs.

- `batching`: running a function once, or over a batch.
- `programs`: finding or compiling a program, and keeping a bounded number in memory.
- `naming`: the name under which a program is kept on disk, so that a later process need not trace it.
- `watching`: noticing a change in a user's code, which makes a program stale.
- `mistakes`: plain messages for the usual mistakes in such code.
- `traces`: what a traced program holds.
- `options`: the kind of device, and what XLA is told.
- `hardware`: a description of the devices, and advice about a GPU that JAX cannot use.
- `threads`: several jobs at once, so that tracing and compiling overlap.
- `waiting`: the status line that a terminal shows during a long wait.
"""
