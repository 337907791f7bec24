"""One reader for each kind of file. Each says what a file holds, and reads it on request."""
