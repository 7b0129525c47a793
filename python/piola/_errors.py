"""What the package raises and warns of."""


class Error(Exception):
    """A fault. Its text is what the command prints, of which `message` is the cause and `help` the remedy."""

    def __init__(self, text: str, message: str, help: str) -> None:
        super().__init__(text, message, help)
        self.message: str = message
        self.help: str = help

    def __str__(self) -> str:
        return str(self.args[0]).removeprefix("error: ")


class InputError(Error, ValueError):
    """The scene or an option is at fault."""


class RunError(Error, RuntimeError):
    """The run has diverged, has not converged, or has lost its device or its disk."""


class ResultWarning(UserWarning):
    """A warning of a run, such as that its lattice is too coarse."""


def refusal(message: str, help: str) -> InputError:
    """Bad input, and its remedy."""
    return InputError(f"{message}\n  = help: {help}", message, help)
