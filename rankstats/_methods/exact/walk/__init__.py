"""One walk through a law's network. `simulated/` thins the same walk when it is too large."""
