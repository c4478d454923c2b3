"""A flight report as one HTML file that needs nothing beside it."""

from gcs.review.report import flight_report

__all__ = ["flight_report"]
