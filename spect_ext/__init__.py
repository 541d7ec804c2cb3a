from . import phantoms
from ._operators.projection import *
from ._operators.collimator import GaussianCollimator
from .methods.fbp import fbp
from .methods.novikov import novikov
