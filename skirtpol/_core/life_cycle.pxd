from skirtpol._core.history cimport History
from skirtpol._core.sampling.plan cimport Plan
from skirtpol._core.scoring.scorers cimport Scorer


cdef void follow(History* history, Plan plan, Scorer scorer) noexcept nogil
cdef void shine(History* history, Plan plan, Scorer scorer) noexcept nogil
