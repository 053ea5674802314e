"""What can be wrong with any study once it meets its data. Each model adds checks of its own."""
