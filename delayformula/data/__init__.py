"""From a table, as people hold it, to a reporting triangle."""
