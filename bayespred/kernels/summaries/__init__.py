"""The likelihood of a table of means, from the distribution of the count in one arena."""

from bayespred.kernels.summaries.row_likelihood import (
    Summaries,
    lay_out_summaries,
    summary_log_likelihood,
)

__all__ = ["Summaries", "lay_out_summaries", "summary_log_likelihood"]
