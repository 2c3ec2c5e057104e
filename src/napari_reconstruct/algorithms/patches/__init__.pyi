from ._filtering import Grouping as Grouping
from ._matching import Search as Search, flattened as flattened
from ._model import kriged as kriged
