"""The statistics of lines: records, grouping, the refit and the noise level. No solver."""
