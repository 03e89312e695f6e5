from ..data.cache import Cache as Cache, are_same as are_same
