"""Saved fits. `fits` writes and reads them, and `checks` finds damage in them."""
