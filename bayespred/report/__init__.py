"""The HTML report and the results folder."""
