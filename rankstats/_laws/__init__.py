"""What a statistic is: its lattice, its cumulants and its generating function."""
