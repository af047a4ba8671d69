"""The μPMUs: their errors, their paths to the locator, and the federate that joins them."""
