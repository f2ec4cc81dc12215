"""Ways to evolve: cutting a Hamiltonian into blocks, and applying or fitting them."""
