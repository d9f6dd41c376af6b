"""The inner loops. Each takes arrays and numbers, returns arrays, and knows nothing of laws."""
