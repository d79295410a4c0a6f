# A Müller matrix as a function of the scattering angle.

from libc.math cimport sqrt

from skirtpol._core.optics.stokes cimport Mueller


cdef enum:
    GUIDE_SIZE = 1024


cdef struct PhaseNode:
    double versine  # 1 - cos θ, which keeps its precision in a narrow forward peak
    double cumulative
    Mueller matrix  # S11 has mean 1 over the sphere


cdef struct PhaseTable:
    # The matrix is linear in cos θ between nodes. The guides give a node at or before the one that is wanted.
    const PhaseNode* nodes
    int last_interval
    int by_angle[GUIDE_SIZE + 1]  # indexed by sin(θ/2)
    int by_probability[GUIDE_SIZE + 1]


cdef inline Mueller interpolate(const PhaseNode* node, double t) noexcept nogil:
    cdef const Mueller* a = &node[0].matrix
    cdef const Mueller* b = &node[1].matrix
    cdef Mueller m
    m.s11 = a.s11 + t * (b.s11 - a.s11)
    m.s12 = a.s12 + t * (b.s12 - a.s12)
    m.s22 = a.s22 + t * (b.s22 - a.s22)
    m.s33 = a.s33 + t * (b.s33 - a.s33)
    m.s34 = a.s34 + t * (b.s34 - a.s34)
    m.s44 = a.s44 + t * (b.s44 - a.s44)
    return m


cdef inline const PhaseNode* node_before(const PhaseTable* table, double versine) noexcept nogil:
    cdef int index = table.by_angle[<int> (GUIDE_SIZE * sqrt(0.5 * versine))]
    cdef const PhaseNode* node = table.nodes + index
    node += node[1].versine < versine  # no predictor can tell the first step; the last node is at 2
    while node[1].versine < versine:
        node += 1
    return node


cdef inline Mueller matrix_after(const PhaseNode* node, double versine) noexcept nogil:
    return interpolate(node, (versine - node[0].versine) / (node[1].versine - node[0].versine))


cdef inline Mueller matrix_at(const PhaseTable* table, double versine) noexcept nogil:
    versine = min(versine, 2.0)
    return matrix_after(node_before(table, versine), versine)


cdef inline Mueller sample_angle(const PhaseTable* table, double u, double* versine) noexcept nogil:
    """Invert the cumulative distribution of S11, which is quadratic within an interval."""
    cdef int index = table.by_probability[<int> (GUIDE_SIZE * u)]
    while index < table.last_interval and table.nodes[index + 1].cumulative < u:
        index += 1
    cdef const PhaseNode* node = table.nodes + index
    cdef double a = node[0].matrix.s11, b = node[1].matrix.s11
    cdef double share = (u - node[0].cumulative) / (node[1].cumulative - node[0].cumulative)
    cdef double t = share * (a + b) / (a + sqrt((1 - share) * a * a + share * b * b))
    versine[0] = min(node[0].versine + t * (node[1].versine - node[0].versine), 2.0)
    return interpolate(node, t)


cdef class MuellerTable:
    cdef PhaseTable table
    cdef double[:, ::1] nodes
