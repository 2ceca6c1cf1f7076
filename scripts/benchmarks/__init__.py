"""The workloads and the peers of scripts/benchmark.py."""
