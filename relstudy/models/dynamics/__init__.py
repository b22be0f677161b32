"""The user writes state equations as formulas, and band-limited white noise drives them."""

from relstudy.estimate import Quantity
from relstudy.models.dynamics import reading, settings, system
from relstudy.models.dynamics.noise import harmonics
from relstudy.models.source import Context, Source, SourceSettings
from relstudy.problem import Shapes


class DynamicsSettings(SourceSettings):
    """The key of `[model]` that makes it a dynamic model."""

    dynamics: settings.Dynamics
    """Integrates state formulas under noise. The outputs are `peak_STATE`, and `passage` if there are barriers."""

    default_response = "passage"
    default_threshold = 1.0
    quantities = (
        Quantity("rms_barrier", "barrier set to the state's root mean square", ("state",), per_threshold=False),
    )

    def variables(self) -> Shapes:
        noise = self.dynamics.noise
        return {noise.amplitudes: 2 * harmonics(self.dynamics.duration, noise.max_frequency)} if noise else {}

    def build(self, context: Context) -> Source:
        formulas = reading.read(self.dynamics, context, self.dynamics.noise.name if self.dynamics.noise else "")
        return system.System(self.dynamics, formulas, formulas.parameters(context), context.space)
