"""DG units and the federate that controls them."""
