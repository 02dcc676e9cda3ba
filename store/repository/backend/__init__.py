"""Icechunk, on a disk or on S3: create, open, lock, read and commit."""
