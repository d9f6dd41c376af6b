"""The tilted trapezoid sum over a characteristic function, its screen and its integrands."""
