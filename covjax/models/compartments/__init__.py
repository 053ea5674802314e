"""Studies that write their own compartments and flows."""
