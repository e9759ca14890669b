"""Multiple-point simulation on plain arrays, as ``(y, x)`` or ``(z, y, x)``."""

from ensemble_inv.mps.connected import Connected
from ensemble_inv.mps.direct_sampling import DirectSampling
from ensemble_inv.mps.guidance import Secondary
from ensemble_inv.mps.images import channel_image, transform_image
from ensemble_inv.mps.multigrid import Multigrid
from ensemble_inv.mps.objects.image import object_image
from ensemble_inv.mps.zones import Zones

__all__ = [
    "Connected",
    "DirectSampling",
    "Multigrid",
    "Secondary",
    "Zones",
    "channel_image",
    "object_image",
    "transform_image",
]
