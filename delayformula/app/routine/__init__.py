"""Nowcast several series every morning, and write a small site about them."""
