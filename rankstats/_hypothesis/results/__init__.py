"""What the tests return, and its other forms."""
