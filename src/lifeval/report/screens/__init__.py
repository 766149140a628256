"""What each command shows on the terminal."""
