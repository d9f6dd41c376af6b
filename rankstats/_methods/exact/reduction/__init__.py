"""One law as a mixture of easier ones, or squeezed into one."""
