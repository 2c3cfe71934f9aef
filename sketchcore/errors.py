"""What a sketch raises when it refuses something. A refused call leaves the sketch as it was."""


class SketchError(ValueError):
    """A parameter or a value that the sketch cannot take."""


class CounterOverflowError(SketchError):
    """The update or merge would take a counter past what it can hold."""


class MismatchError(SketchError):
    """Two sketches cannot be combined, because their kinds or parameters differ."""


class DamagedError(SketchError):
    """The bytes are not a whole sketch of the expected kind."""


class NewerFormatError(SketchError):
    """A later release wrote the bytes. They are whole, so code that discards damaged bytes must not catch this."""
