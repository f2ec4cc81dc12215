"""The native engine, which applies blocks straight to a statevector."""
