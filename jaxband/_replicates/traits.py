"""What a noise model must declare to be used for replicates."""

from .._base.noise import NoiseTraits
from .procedures import ReplicateTest


class OnReplicates(NoiseTraits):
    """It can be read as a statement about whole curves that are replicates of each other."""

    def replicate_test(self) -> ReplicateTest:
        """The test."""
        raise NotImplementedError
