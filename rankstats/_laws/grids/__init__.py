"""Real scores as integers: on the lattice that they lie on, or else on a very fine grid."""
