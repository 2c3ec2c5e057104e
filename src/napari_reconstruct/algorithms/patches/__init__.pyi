from ._filtering import PatchGroups as PatchGroups
from ._matching import PatchSearch as PatchSearch, flatten_channels as flatten_channels
from ._model import krige_patches as krige_patches
