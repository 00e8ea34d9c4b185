"""What a noise model must declare to be used for replicates."""

import abc

from .._base.noise import NoiseTraits
from .procedures import ReplicateTest


class OnReplicates(NoiseTraits):
    """A noise model that can be read as a statement about whole runs, and not single rows."""

    @abc.abstractmethod
    def replicate_test(self) -> ReplicateTest:
        """The test that is valid for such runs."""
