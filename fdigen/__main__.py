"""`python -m fdigen`."""

from fdigen.cli.main import main

main()
