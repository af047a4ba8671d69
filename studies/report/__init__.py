"""The HTML reports, and the diagram, charts and page that they are made of."""
