from skaqua.core.criteria import *
from skaqua.core.errors import *
from skaqua.designs.api import *
from skaqua.designs.candidates import *
