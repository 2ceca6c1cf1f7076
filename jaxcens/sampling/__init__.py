"""What was seen, and how to simulate it: samples, censoring plans, populations and data sets."""
