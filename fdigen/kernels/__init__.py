"""The rules of a detector, as plain Python that also becomes the generated module's code.

They keep to the subset in docs/architecture.md. A comment here is copied along with its code.
"""
