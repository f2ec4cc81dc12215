"""From schedules to gates: a folder for each kind of block, routing, and Clifford+T."""
