"""The state of a generated detector: where its members lie, and how a module declares them."""
