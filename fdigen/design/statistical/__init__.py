"""What the statistical methods share."""
