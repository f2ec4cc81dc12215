"""What a method does to the spectral peak of the ground state."""
