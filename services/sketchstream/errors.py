"""The failures that a command reports as one message instead of a traceback."""


class SketchstreamError(Exception):
    """Something went wrong that the user can put right. The message names the cause and the next step."""


class UnreachableError(SketchstreamError):
    """Kafka, Redis or a worker did not answer."""


class AccessError(SketchstreamError):
    """A server is there, but a password, a token, a certificate, the protocol or an ACL is wrong. Waiting is no use."""


class QueryError(SketchstreamError):
    """The worker refused a request. `code` is for programs, and the message says what can be asked instead."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class AnswerWarning(UserWarning):
    """One of an answer's `warnings`, which `to_pandas` issues so that a table does not hide it."""


def without_advice(error: Exception) -> str:
    """Why a blob cannot be read, for a message that gives its own next step in place of the one after the semicolon."""
    return str(error).partition("; ")[0]
