"""Keeps a running model away from the user's screen, files and global settings."""
