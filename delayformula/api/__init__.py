"""The classes and functions that users call: arguments and docstrings, around the values below."""
