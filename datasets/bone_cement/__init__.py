"""The simulated bone-cement experiment."""
