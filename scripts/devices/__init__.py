"""What `check_device.py` and `compile_for_h100.py` share.

- `jobs`: one small job for each family, estimator and plan, and for a bootstrap, a study and the command.
- `headline`: the large jobs that are timed.
- `workers`: processes that run a job on one kind of device.
"""
