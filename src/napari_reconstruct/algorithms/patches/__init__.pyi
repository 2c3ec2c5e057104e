from ._filtering import Grouping as Grouping
from ._frame import Search as Search, flattened as flattened
from ._kriging import kriged as kriged
