"""Tables in the layout of forecast hubs."""
