"""What a case is: frozen and validated, with no I/O and no Numba."""
