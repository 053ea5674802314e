"""Who is given which dose and when, and what it does."""
