"""The shift between the samples: its estimate, and its interval."""
