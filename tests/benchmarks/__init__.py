"""Measurements. Run each as a module from the top of the project; none is a test."""
