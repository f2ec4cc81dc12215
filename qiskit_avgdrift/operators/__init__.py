"""What everything else computes with: Pauli sums, fermions, blocks of terms, and states."""
