"""Files in, validated tables out."""
