"""The time of a live stream's pulses: counted at the PRF, and set by the producer's own times."""

_STEP_SECONDS = 0.5  # a time further than this from the count is followed at once
_DRIFT_SECONDS = 0.01  # and one further than this, when the next agrees with it
_AGREEMENT_SECONDS = 0.001  # which times that only jitter seldom do
_ASTRAY_SECONDS = 60.0


class StreamClock:
    """`epoch` is the time of the stream's first pulse, as the latest pulses would have it."""

    def __init__(self) -> None:
        self.epoch = 0.0
        self.moved = 0.0  # by the latest call, where that is worth telling
        self._started = self._given = False
        self._error = 0.0

    def restart(self, given: float | None, guessed: float) -> None:
        """A new count begins, with the epoch that its producer gives or else this machine's."""
        if given is not None:
            epoch = given
        elif self._given and self.epoch > guessed + _ASTRAY_SECONDS:
            epoch = guessed  # the last producer's clock goes with it
        else:
            epoch = max(self.epoch, guessed)  # reports stay in order on a stream that is fed fast
        step = epoch - self.epoch
        told = self._started and abs(step) > _STEP_SECONDS and (given is not None or step < 0)
        self.epoch, self.moved, self._error = epoch, step if told else 0.0, 0.0
        self._started, self._given = True, given is not None

    def slip(self, given: float) -> float:
        """Return how late a dwell starts, by the epoch that its time gives.

        No radar need keep its pauses exactly. Only a large error is left for `check` to tell of.
        """
        error = given - self.epoch
        return error if self._given and abs(error) <= _STEP_SECONDS else 0.0

    def check(self, given: float | None) -> None:
        """The count goes on, and the producer may have given a time for it."""
        self.moved = 0.0
        if given is None:
            return
        error = given - self.epoch
        steady = abs(error) > _DRIFT_SECONDS and abs(error - self._error) < _AGREEMENT_SECONDS
        if steady or abs(error) > _STEP_SECONDS:
            self.moved = error
        if self.moved or not self._given:
            self.epoch, self._given, error = given, True, 0.0
        self._error = error
