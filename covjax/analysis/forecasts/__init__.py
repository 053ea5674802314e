"""What will be observed after a fit's last day."""
