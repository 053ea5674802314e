"""Earlier formats, which are brought up to date as they are opened."""
