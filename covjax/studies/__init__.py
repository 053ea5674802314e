"""Study files, their schema, and binding one to a region's data."""
