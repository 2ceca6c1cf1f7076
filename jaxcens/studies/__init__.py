"""Monte Carlo studies.

- `study`: what one is. `study_file`: the same, from TOML.
- `runner`: runs it chunk by chunk, here or on a `cluster`. `cell` computes a chunk, and `measures` combines them.
- `reported`: what is estimated in a scenario. `intervals`: how a method of intervals and tests is measured.
- `store`: its folder. `fingerprint` and `resuming`: whether a folder holds this very study.
"""
