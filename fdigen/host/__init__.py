"""What fdigen asks of the machine that it runs on: files, imports, libraries and cores."""
