"""How a probability is computed from any law."""
