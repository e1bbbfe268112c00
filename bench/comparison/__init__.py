"""The work of bench/peers."""
