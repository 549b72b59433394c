"""Dated copies of one export: the files of a folder, or the versions of a file in git."""
