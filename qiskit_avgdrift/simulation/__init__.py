"""System_ states, on the whole system or on the subsystems that stand for it."""
