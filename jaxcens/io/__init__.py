"""Files and data frames in."""
