"""The laws as `scipy.stats.rv_discrete` distributions, and the helpers that take them."""
