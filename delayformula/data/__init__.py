"""From a file to a reporting triangle."""
