"""Sets the levels at which the tests alarm, and checks them."""
