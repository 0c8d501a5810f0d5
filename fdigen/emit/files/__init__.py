"""The generated files: their contents, their stamps, and writing and checking them."""
