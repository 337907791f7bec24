"""What a rig's signals mean, measured through its own drivers."""
