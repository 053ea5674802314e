"""A finished fit: its draws, its verdict and its estimates."""
