"""The language of study files. Nothing here reads data."""
