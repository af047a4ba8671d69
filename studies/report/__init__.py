"""The HTML reports, and the diagram, charts and page that they are made of."""

from studies.report.run import write_run_report

__all__ = ["write_run_report"]
