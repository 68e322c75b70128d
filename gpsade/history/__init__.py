"""What has been evaluated, in the host's memory and the user's units."""
