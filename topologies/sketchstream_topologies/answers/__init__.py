"""Matches a request with its ask and sketch, and takes it through the four steps to an answer."""
