"""Which sensor a spectrum is of, and at what bias, temperature and light it was taken."""
