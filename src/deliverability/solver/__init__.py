"""The LP wrapper, and the real-time problem that clearing and verification share."""
